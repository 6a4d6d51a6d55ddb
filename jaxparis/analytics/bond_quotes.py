"""What a convertible bond's quoted price implies."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.analytics.bonds import check_bond
from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import HazardRate, TsiveriotisFernandes, credit_of
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import Node, batch_shape
from jaxparis.numerics.rules import POSITIVE, Condition, as_floats, enforce
from jaxparis.pricing import evaluate
from jaxparis.support.frames import as_table

__all__ = ["QuoteFigures", "quote_figures"]

_VOL_BOUNDS, _SPREAD_BOUNDS = (0.01, 2.0), (0.0, 1.0)
_MOST_SECANT_STEPS = 11
_PRICE_TOLERANCE = 1e-6
"""A search ends within this share of the quote."""
_NEWTON_STEPS = 30


class QuoteFigures(NamedTuple):
    """Fractions, but for `model_less_market`, which is in the quote's unit. NaN is for none.

    `implied_spread` is the credit model's own number: a `HazardRate`'s is its intensity.
    """

    conversion_premium: np.ndarray
    yield_to_maturity: np.ndarray
    yield_to_put: np.ndarray
    implied_vol: np.ndarray
    implied_spread: np.ndarray
    model_less_market: np.ndarray

    def __repr__(self) -> str:
        return as_table(self)


def quote_figures(
    bond: ConvertibleBond,
    market: BlackScholes,
    quote: ArrayLike,
    method: Method | None = None,
    *,
    dirty: ArrayLike = False,
    frequency: ArrayLike = 1,
) -> QuoteFigures:
    """The premium, the yields, and the flat vol and spread at which each bond is worth its quote.

    Each search starts from the market's own number, and calls the kernel that `price` compiled.
    For every root, or inside a trace, use `solve`.

    Args:
        bond: a bond, or a batch of them.
        market: its market. With no credit, the spread is that of `TsiveriotisFernandes`.
        quote: the market's price, in currency per bond.
        method: by default the one that `price` would choose.
        dirty: whether the quote includes accrued interest.
        frequency: how many times a year the yields compound.

    >>> import jaxparis as jp
    >>> bond = jp.ConvertibleBond(face=100, maturity=2, conversion_ratio=1)
    >>> market = jp.BlackScholes(80, 0.3, 0.03, credit=jp.HazardRate(0.05))
    >>> found = jp.quote_figures(bond, market, quote=100)
    >>> round(float(found.conversion_premium), 2), abs(round(float(found.yield_to_maturity), 6))
    (0.25, 0.0)
    """
    check_bond(bond, market)
    given = {"quote": as_floats(quote, "quote"), "frequency": as_floats(frequency, "frequency")}
    for name, x in given.items():
        enforce("quote_figures", Condition(name, POSITIVE.wording, POSITIVE.holds(x), x))

    def price(market: BlackScholes) -> np.ndarray:
        return np.asarray(evaluate(bond, market, method).value)

    return figures_for(price, bond, market, dirty=as_floats(dirty, "dirty"), **given)


def figures_for(
    price: Callable[[BlackScholes], np.ndarray],
    bond: ConvertibleBond,
    market: BlackScholes,
    quote: np.ndarray,
    dirty: np.ndarray,
    frequency: np.ndarray,
    value: np.ndarray | None = None,
    counted: ConvertibleBond | None = None,
) -> QuoteFigures:
    """As `quote_figures`, with any way to `price` the bond, whose `value` may be known.

    `counted` is the same bond under the day count of the yields, if that differs.
    """
    value = price(market) if value is None else value
    paid = quote + np.where(dirty, 0.0, bond.accrued())
    shape, life = np.broadcast_shapes(batch_shape(bond, market), paid.shape), bond.maturity + 1e-9
    credit = credit_of(market.credit or TsiveriotisFernandes(0.0))
    name = "intensity" if isinstance(credit, HazardRate) else "spread"

    def by_vol(vol: np.ndarray) -> np.ndarray:
        return price(market.altered(vol=_flat(market.vol, vol))) - paid

    def by_spread(spread: np.ndarray) -> np.ndarray:
        flat = credit.altered(**{name: _flat(getattr(credit, name), spread)})
        return price(market.altered(credit=flat)) - paid

    vol, spread = np.sqrt(market.typical_variance(life) / life), credit.exposure(life) / life
    miss, tolerance = np.broadcast_to(value - paid, shape), _PRICE_TOLERANCE * paid
    with np.errstate(divide="ignore"):
        premium = quote / (bond.conversion_ratio * market.spot) - 1
    to_maturity, to_put = _yields(counted or bond, paid, frequency)
    found = QuoteFigures(
        premium,
        to_maturity,
        to_put,
        implied_vol=_secant(by_vol, vol, miss, -0.03 * np.sign(miss), _VOL_BOUNDS, tolerance),
        implied_spread=_secant(
            by_spread, spread, miss, 0.005 * np.sign(miss), _SPREAD_BOUNDS, tolerance
        ),
        model_less_market=miss,
    )
    return QuoteFigures(*(np.broadcast_to(x, shape) for x in found))


def _flat(field: ArrayLike | Node, level: np.ndarray) -> ArrayLike | Node:
    """A number, a curve or a surface at one `level`. It keeps its form, and so its kernel."""
    if not isinstance(field, Node):
        return level
    name = "rates" if hasattr(field, "rates") else "vols"
    levels = np.expand_dims(level, tuple(range(-field._specs[name].axes, 0)))
    return field.altered(**{name: levels * np.ones_like(getattr(field, name))})


def _secant(
    miss_at: Callable[[np.ndarray], np.ndarray],
    start: ArrayLike,
    miss: np.ndarray,
    step: np.ndarray,
    bounds: tuple[float, float],
    tolerance: np.ndarray,
) -> np.ndarray:
    """A root of each element near `start`, where it has this `miss`, or NaN if none is found."""
    x, found = np.broadcast_to(start, miss.shape), np.full(miss.shape, np.nan)
    is_open, step = np.isfinite(miss), np.where(step == 0, 0.01, step)
    for _ in range(_MOST_SECANT_STEPS):
        later = np.clip(x + np.where(is_open, step, 0.0), *bounds)
        if not (is_open := is_open & (later != x)).any():
            break
        new = miss_at(later)
        with np.errstate(all="ignore"):
            # A flat price would throw the search far off, so a step at most quadruples.
            step = np.clip(
                new * (later - x) / (miss - new), -4 * abs(later - x), 4 * abs(later - x)
            )
        found = np.where(is_open & (abs(new) <= tolerance), later, found)
        x, miss, is_open = later, new, is_open & np.isnan(found) & np.isfinite(step)
    return found


@bounded_jit()
def _yields(bond: ConvertibleBond, paid: ArrayLike, frequency: ArrayLike) -> list[jax.Array]:
    """The yields to maturity and to the next dated put, or else to a conditional put's start."""
    date, price = jnp.nan * bond.maturity, jnp.zeros(())
    if (put := bond.conditional_put) is not None:
        date, price = jnp.where(put.start > ROUND_OFF, put.start, jnp.nan), put.price
    if bond.puts is not None:
        times, prices = jnp.broadcast_arrays(bond.puts.times, bond.puts.prices)
        is_next = jnp.cumsum(times > ROUND_OFF, axis=-1) == 1
        date = jnp.where(is_next.any(-1), (times * is_next).sum(-1), date)
        price = jnp.where(is_next.any(-1), (prices * is_next).sum(-1), price)
    if bond.coupons is not None:
        price += bond.coupons.accrued(date)
    rates = (_rate(bond, paid, *end) for end in ((bond.maturity, bond.principal), (date, price)))
    return [jnp.expm1(rate / frequency) * frequency for rate in rates]


def _rate(bond: ConvertibleBond, paid: ArrayLike, end: jax.Array, amount: jax.Array) -> jax.Array:
    """The continuous rate at which the coupons up to `end`, and `amount` then, are worth `paid`."""

    def log_value(rate: jax.Array) -> jax.Array:
        value = amount * jnp.exp(-rate * end)
        if (coupons := bond.coupons) is not None:
            is_due = (coupons.times > ROUND_OFF) & (coupons.times <= end[..., None] + ROUND_OFF)
            worth = coupons.amounts * jnp.exp(-rate[..., None] * coupons.times * is_due)
            value += jnp.sum(worth * is_due, axis=-1)
        return jnp.log(value)

    def newton(_: int, rate: jax.Array) -> jax.Array:
        """The logarithm is convex in the rate, so this converges from anywhere."""
        value, slope = jax.jvp(log_value, (rate,), (jnp.ones_like(rate),))
        return rate - (value - jnp.log(paid)) / slope

    start = jnp.zeros(jnp.broadcast_shapes(batch_shape(bond), jnp.shape(paid)))
    return jnp.where(end > 0, jax.lax.fori_loop(0, _NEWTON_STEPS, newton, start), jnp.nan)
