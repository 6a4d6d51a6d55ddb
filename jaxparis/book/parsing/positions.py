"""How much of each trade is held, signed by its side, and in which currency."""

import math

import numpy as np

from jaxparis.book.parsing.cells import Cells
from jaxparis.book.schema.kinds import Money
from jaxparis.contracts.payoffs import Cash, DigitalCall, DigitalPut
from jaxparis.markets.currencies import major_unit, pair_of
from jaxparis.markets.data import MarketData
from jaxparis.trades.arrays import distinct_rows, gather
from jaxparis.trades.columns import Trades
from jaxparis.trades.faults import Unreadable

_USUAL_MEANINGS = {"$": "USD", "¥": "JPY"}


def read_currencies(
    cells: Cells, underlying: np.ndarray, of_spot: np.ndarray, data: MarketData | None
) -> np.ndarray:
    """The currency of each price: its pair's second, or its underlying's, row's or spot's."""
    written = cells.column("currency", "")
    examples, places = distinct_rows([underlying, written, of_spot])
    found, strays = [""] * max(len(examples), 1), []
    for place, row in enumerate(examples):
        try:
            if pair := pair_of(underlying[row]):
                found[place] = pair[1]
                strays += [place] * (written[row] not in ("", *pair))
            else:
                found[place] = _currency(data, underlying[row], written[row], of_spot[row])
        except ValueError as cause:
            cells.faults.add(places == place, str(cause))
    cells.faults.note(
        np.isin(places, strays),
        "its currency is neither of its pair's, and was not read: it is priced in the second",
    )
    return gather(found, places)


def _currency(data: MarketData | None, underlying: str, written: str, of_spot: str) -> str:
    known = "" if data is None else data.currency(underlying)
    if written and known and written != known:
        is_same_money = major_unit(written)[0] == major_unit(known)[0]
        remedy = "give both the same unit" if is_same_money else "a quanto is not priced"
        raise ValueError(
            f"its currency is {written}, but the market prices {underlying} in {known}: {remedy}"
        )
    try:
        return Money().quoted_in(of_spot, written or known)
    except Unreadable as cause:
        raise ValueError(f"the spot {cause}") from None


def read_positions(cells: Cells, trades: Trades, underlying: np.ndarray) -> np.ndarray | None:
    """The signed quantities, if the book has a quantity, a notional, a multiplier or a side."""
    faults, held = cells.faults, None
    readable = faults.sound()
    multiplier = np.nan_to_num(cells.numbers("multiplier"), nan=1.0)
    if given := [name for name in ("quantity", "notional") if name in cells.columns]:
        held = cells.numbers("quantity") * multiplier
        if "notional" in given:
            empty = np.isnan(held)
            held = np.where(empty, _units_of_notional(cells, trades, underlying, empty), held)
        faults.add(
            readable & faults.sound() & ~np.isfinite(held), f"{given[0]} is empty or infinite"
        )
    elif others := [cells.columns[x].name for x in ("side", "multiplier") if x in cells.columns]:
        faults.remark(f"the book has {others[0]!r} but no quantity: each row counts as one unit")
        held = multiplier
    if held is None or "side" not in cells.columns:
        return held
    name, side = cells.columns["side"].name, cells.column("side", math.nan)
    faults.add(
        (side > 0) & (held < 0),
        f"{name} says bought, but the quantity is negative: correct one of them",
    )
    # Where some sale has a positive quantity, the side carries the sign. A negative sale may then
    # be short or the reversal of a sale, and a positive quantity without a side may be either.
    if ((side < 0) & (held > 0)).any():
        faults.add(
            (side < 0) & (held < 0),
            f"{name} says sold and the quantity is negative, while other sales have a positive "
            "one: give all of them the same sign",
        )
        faults.add(
            readable & faults.sound() & np.isnan(side) & (held > 0),
            f"{name} is empty: say buy or sell",
        )
    return np.where(side < 0, -abs(held), held)


def _units_of_notional(
    cells: Cells, trades: Trades, underlying: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The quantities that the notionals of the masked rows stand for."""
    faults, name = cells.faults, cells.columns["notional"].name
    notional, _, stated = cells.measures("notional", where=rows)
    written = cells.column("notional_currency", "")
    stated = np.where(written == "", stated, written)
    examples, places = distinct_rows([stated, cells.currency, underlying])
    units = [_units(str(stated[row]), cells.currency[row], underlying[row]) for row in examples]
    worth, is_underlying = (gather(x, places) for x in zip(*units or [(1.0, False)], strict=True))

    has_face = trades.is_bond | trades.is_note
    is_fixed = rows & ~has_face & trades.has_payoff(Cash, DigitalCall, DigitalPut)
    is_usual = rows & ~has_face & ~is_fixed
    worth = np.where(
        is_fixed & (trades.pays_in_kind | trades.rebate_in_kind) & is_underlying, 1.0, worth
    )
    is_money = is_usual & ~is_underlying
    # A one-touch that is paid on the touch is all rebate.
    paid = np.where(trades.has_payoff(Cash), trades.strike, trades.amount)
    has_own_amount = is_fixed & (np.where(paid == 0, trades.rebate, paid) != 1)
    faults.add(
        (is_money | (is_fixed & ~has_own_amount)) & np.isnan(worth),
        lambda row: f"its notional is in {stated[row]}, which is not the currency of its price",
    )
    faults.note(has_own_amount, f"it has its own amount to pay, so {name} gives only its sign")
    is_stock = gather([pair_of(x) is None for x in underlying[examples]] or [True], places)
    faults.note(
        is_usual & (stated == "") & is_stock,
        f"{name} was read in units of the underlying: if it is money, add a notional_currency",
    )
    reference = cells.amounts("reference", where=is_money).value
    unit = np.where(is_money, np.where(reference > 0, reference, trades.strike), 1.0)
    for row, bond in trades.bonds.items():
        unit[row] = bond.face
    if trades.products is not None:
        unit = np.where(trades.is_note, trades.products.faces, unit)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            has_own_amount, np.sign(notional), notional * np.nan_to_num(worth, nan=1.0) / unit
        )


def _units(stated: str, currency: str, underlying: str) -> tuple[float, bool]:
    """What a unit of notional is in the price's currency, and whether it counts the underlying."""
    stated = _USUAL_MEANINGS.get(stated, stated)
    is_underlying = stated in ("", (pair_of(underlying) or ("",))[0])
    try:
        return Money().converted(1.0, stated, currency), is_underlying
    except Unreadable:
        return math.nan, is_underlying
