"""The units of the results of a book with bonds, where a price could as well be per 100 of face."""

from collections.abc import Collection

_COLUMNS = {
    "currency for one held": "price error clean_price accrued parity bond_floor price_low "
    "price_high",
    "shares for one held": "delta",
    "shares for 1 on the spot": "gamma",
    "currency for 1.00 on the vol": "vega",
    "currency for 1.00 on the rate": "rho",
    "currency a year": "theta",
    "shares for 1.00 on the vol": "vanna",
    "vega for 1.00 on the vol": "volga",
    "percent": "delta_pct_of_parity",
    "per 100 of face": "model_less_market",
    "fraction": "conversion_premium chance_of_call chance_of_reset chance_of_put chance_of_default",
    "fraction a year": "yield_to_maturity yield_to_put implied_vol implied_spread",
    "years": "expected_life years",
    "closes": "days_counted_call days_counted_reset days_counted_put",
}
_UNITS = {name: unit for unit, names in _COLUMNS.items() for name in names.split()}


def result_units(columns: Collection[str]) -> dict[str, str]:
    return {x: _UNITS[x] for x in columns if x in _UNITS} if "bond_floor" in columns else {}
