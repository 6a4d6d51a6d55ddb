"""From a book's columns to its trades. A row that is not clear has a fault, never a guess."""

from typing import cast

import numpy as np

from jaxparis.book.parsing.bonds import read_bonds
from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.knocks import KnockReader
from jaxparis.book.parsing.payouts import PaidAmounts, Pairs, read_payout
from jaxparis.book.parsing.phrases import Words, read_words
from jaxparis.book.parsing.products import as_options, read_products
from jaxparis.book.schema.fields import BARRIERS, FIELDS
from jaxparis.book.schema.kinds import Expiry, Frequency
from jaxparis.contracts.payoffs import AssetCall, AssetPut, Call, Cash, DigitalCall, DigitalPut, Put
from jaxparis.trades.arrays import read_only, repeated, where_records
from jaxparis.trades.columns import PAYOFFS, Knocks, Trades
from jaxparis.trades.timeline import AsOf, Dates
from jaxparis.trades.times import Time, Unit

_PAYOFFS = {
    (None, "call"): Call,
    (None, "put"): Put,
    ("digital", "call"): DigitalCall,
    ("digital", "put"): DigitalPut,
    ("asset", "call"): AssetCall,
    ("asset", "put"): AssetPut,
    (None, "cash"): Cash,
}
"""The payoff class by binary word and payoff word. A later match overrides an earlier one."""


def read_trades(
    cells: Cells, as_of: AsOf, is_bond: np.ndarray, spot: np.ndarray, has_closes: bool
) -> Trades:
    """The trades that the cells describe. `spot` is each row's own, if it has one."""
    faults, pairs = cells.faults, Pairs.of(cells)
    words = read_words(cells, is_bond, pairs)
    products, (cells, words) = read_products(cells, words), as_options(cells, words)
    expiry, life = _read_expiry(cells, as_of)
    monitoring = _read_monitoring(cells, life)
    # Beside a call or a put, "One Touch" names only the clock.
    is_touch = words.says("binary", "one touch", "no touch") & ~words.says("payoff", "call", "put")
    levels = _read_levels(cells, needs_strike=~(is_touch & ("amount" in cells.columns)))
    if products is not None:  # A note is struck at its reference unless it says otherwise.
        is_unsaid = words.says("product", "autocallable") & np.isnan(levels["strike"])
        reference = cells.amounts("reference", where=is_unsaid).value
        levels["strike"] = np.where(is_unsaid, reference, levels["strike"])
    # A row that says cash, in or out, and its amount in the strike has said everything itself.
    is_touch &= ~(words.says("payoff", "cash") & words.has("knock") & ~np.isnan(levels["strike"]))
    words = _with_touches_as_cash(cells, words, is_touch)
    rebate, rebate_in_kind = read_payout(cells, pairs, "rebate", cells.filled("rebate"))
    rebate = np.nan_to_num(rebate, posinf=np.inf)

    knocks = KnockReader(cells, words, levels, life).knocks(spot, monitoring.is_given)
    strike, (amount, in_kind) = _read_amounts(
        cells, words, levels["strike"], is_touch, knocks[0], pairs
    )
    is_one_touch = is_touch & words.says("binary", "one touch")
    for own in knocks:
        for rows, cause in (
            (is_one_touch & ~own.knocks_in, "a one-touch cannot be a knock-out"),
            (words.says("binary", "no touch") & own.knocks_in, "a no-touch cannot be a knock-in"),
        ):
            faults.add(rows & own.has_one, cause)
    # A one-touch that pays on the touch is the rebate of a knock-out that pays nothing else.
    if (pays_at_once := is_one_touch & words.says("rebate_at", "trigger") & (rebate == 0)).any():
        knocks = tuple(x._replace(knocks_in=x.knocks_in & ~pays_at_once) for x in knocks)
        rebate, strike = np.where(pays_at_once, strike, rebate), np.where(pays_at_once, 0.0, strike)
        rebate_in_kind, in_kind = rebate_in_kind | (pays_at_once & in_kind), in_kind & ~pays_at_once

    first = knocks[0]
    start = _read_start(cells, as_of, first.has_one | words.has("product"), has_closes)
    end = cells.times("barrier_end", needed=first.has_one)
    end = where_records(~first.has_one & end.is_given, repeated(Time(), cells.size), end)
    cells.refuse_days("barrier_end", end)
    dates = Dates(expiry, first.has_one, monitoring, start, end)
    trades = Trades(
        payoff=_payoffs(words),
        strike=strike,
        amount=amount,
        is_american=words.says("exercise", "american"),
        rebate=rebate,
        rebate_at_trigger=first.has_one & ~first.knocks_in & ~words.says("rebate_at", "maturity"),
        knocks=knocks,
        dates=dates,
        is_bond=is_bond,
        bonds=read_bonds(cells, is_bond, expiry),
        pays_in_kind=in_kind,
        rebate_in_kind=rebate_in_kind & (rebate > 0),
        product=words["product"],
        products=products,
    )
    _check(cells, trades, words)
    return read_only(trades)


def _payoffs(words: Words) -> np.ndarray:
    payoffs = np.zeros(len(words["payoff"]), np.int8)
    for (binary, word), payoff in _PAYOFFS.items():
        rows = words.says("payoff", word) & (binary is None or words.says("binary", binary))
        payoffs[rows] = PAYOFFS.index(payoff)
    return payoffs


def _read_expiry(cells: Cells, as_of: AsOf) -> tuple[Time, np.ndarray]:
    """Each maturity, and about how many years away it is."""
    expiry = cells.times("maturity")
    cells.refuse_days("maturity", expiry)
    is_bare = expiry.unit == Unit.BARE
    if expiry.is_whole[is_bare].all():
        cells.faults.note(
            is_bare & (expiry.count >= Expiry.RARE_YEARS) & cells.faults.sound(),
            f"the maturity is read as {Expiry.RARE_YEARS} years or more: for days, add a unit, as "
            "in 30d",
        )
    return expiry, np.fmax(expiry.years(as_of.basis), (expiry.day - as_of.date.day) / as_of.basis)


def _read_monitoring(cells: Cells, life: np.ndarray) -> Time:
    """The step between fixings. A barrier of the European style is watched only at expiry."""
    step = cells.times("monitoring")
    if "ki_monitoring" in cells.columns:
        step = where_records(cells.filled("ki_monitoring"), cells.times("ki_monitoring"), step)
    if "monitoring" in cells.columns:
        kind = cast(Frequency, FIELDS["monitoring"].kind)
        cells.refuse_days("monitoring", step, kind.counts_days(step, np.nextafter(life, 0)))
    if "barrier_style" not in cells.columns:
        return step
    style, is_at_expiry = cells.column("barrier_style", ""), step.unit == Unit.AT_EXPIRY
    cells.faults.add(
        np.where(is_at_expiry, style == "american", (style == "european") & step.is_given),
        f"{cells.columns['barrier_style'].name} contradicts the monitoring",
    )
    return where_records(style == "european", repeated(Time(1.0, Unit.AT_EXPIRY), cells.size), step)


def _read_start(cells: Cells, as_of: AsOf, has_barrier: np.ndarray, has_closes: bool) -> Time:
    """The start date, or else the trade date. One that no price needs may be unreadable."""
    # Without closes a start only matters if it is still to come, which a trade date is not.
    start = cells.times("start_date", needed=has_barrier & (has_closes | as_of.date.is_given))
    if "trade_date" not in cells.columns:
        return start
    missing = ~cells.filled("start_date")
    return where_records(
        missing, cells.times("trade_date", missing, has_barrier & has_closes), start
    )


def _read_levels(cells: Cells, needs_strike: np.ndarray) -> dict[str, np.ndarray]:
    """The strike and the barriers as prices."""
    found = {field: cells.amounts(field) for field in BARRIERS}
    found["strike"] = cells.amounts("strike", needed=needs_strike)
    levels = {field: level.value for field, level in found.items()}
    if (is_relative := np.any([level.is_percent for level in found.values()], axis=0)).any():
        reference = cells.amounts("reference", where=is_relative).value
        for field, (value, is_percent, _) in found.items():
            levels[field] = np.where(is_percent, value * reference, value)
            cells.faults.add(
                is_percent & ~((reference > 0) & (reference < np.inf)),
                f"{field} is a percentage: give the price that it is of in a reference column",
            )
    return levels


def _with_touches_as_cash(cells: Cells, words: Words, is_touch: np.ndarray) -> Words:
    """The words with each one-touch and no-touch written as cash behind a barrier."""
    is_no_touch = words.says("binary", "no touch")
    cells.faults.add(
        is_no_touch & words.says("payoff", "call", "put") & ~words.has("knock"),
        "a no-touch is no call or put: leave that out, or write a knock-out",
    )
    cells.faults.add(
        words.says("binary", "asset") & words.says("payoff", "cash"),
        "an asset-or-nothing must be a call or a put",
    )
    is_unsaid = is_touch & ~words.has("knock")
    words = words.saying(is_unsaid, "knock", "in").saying(is_unsaid & is_no_touch, "knock", "out")
    return words.saying(is_touch, "payoff", "cash")


def _read_amounts(
    cells: Cells,
    words: Words,
    strike: np.ndarray,
    is_touch: np.ndarray,
    knocks: Knocks,
    pairs: Pairs,
) -> tuple[np.ndarray, PaidAmounts]:
    """The strikes, with the amount of any cash in their place, and the amounts of the digitals."""
    faults, is_cash = cells.faults, words.says("payoff", "cash")
    is_digital = words.says("binary", "digital") & ~is_cash
    takes = is_digital | is_touch | (is_cash & np.isnan(strike))
    amount, in_kind = read_payout(cells, pairs, "amount", is_digital | is_cash)
    amount = np.where(takes, amount, np.nan)
    is_given, pays_cash = ~np.isnan(amount), takes & is_cash & faults.sound()
    # Some blotters repeat the barrier of a touch as its strike.
    is_barrier = (strike == knocks.below) | (strike == knocks.above)
    faults.add(
        pays_cash & ~is_given & np.isnan(strike),
        "it has no amount to pay: give one in an amount column, or in strike",
    )
    faults.note(
        pays_cash & ~is_given & is_barrier,
        "the strike equals the barrier, but was read as the amount paid: give an amount column",
    )
    if column := cells.columns.get("amount"):
        faults.note(
            pays_cash & is_given & (strike > 0) & (strike != amount) & ~is_barrier,
            f"{column.name} is what it pays, and the strike was not read",
        )
        faults.note(
            ~takes & column.filled() & faults.sound(),
            f"{column.name} was not read: it is for digitals, touches and cash with no strike",
        )
    if not takes.any():
        return strike, PaidAmounts(amount, in_kind)
    paid = np.where(is_digital, np.where(is_given, amount, 1.0), np.nan)
    return np.where(is_cash & is_given, amount, strike), PaidAmounts(paid, in_kind)


def _check(cells: Cells, trades: Trades, words: Words) -> None:
    """Give a fault to each row that has been read, and whose cells describe no one trade."""
    readable, first, is_bond = cells.faults.sound(), trades.knocks[0], trades.is_bond
    has_rebate, has_strike = trades.rebate > 0, ~np.isnan(trades.strike)
    monitoring = trades.dates.monitoring
    is_timed = np.any([x.has_one & ~x.has_clock("touch") for x in trades.knocks], axis=0)
    for rows, cause in (
        (~is_bond & ~words.has("payoff"), "payoff is empty"),
        (~is_bond & ~has_strike, "strike is empty"),
        (~trades.dates.expiry.is_given, "maturity is empty"),
        (
            is_bond & (has_strike | first.has_one | words.has("payoff")),
            "it has a conversion price and an option's terms: clear one",
        ),
        (
            trades.rebate_in_kind & trades.is_american & ~trades.rebate_at_trigger,
            "an American's rebate at maturity must be in its pair's second currency",
        ),
        (
            trades.pays_in_kind & (trades.is_american | (trades.product >= 0)),
            "it must pay in its pair's second currency",
        ),
        (has_rebate & ~first.has_one, "a rebate needs a knock"),
        (
            has_rebate & first.knocks_in & words.says("rebate_at", "trigger"),
            "rebate_at cannot be trigger: a knock-in pays at maturity",
        ),
        (
            first.has_clock("moving") & ~monitoring.is_given,
            "monitoring is empty: a moving clock counts fixings",
        ),
        (
            is_timed & (monitoring.unit == Unit.AT_EXPIRY),
            "a barrier that is watched only at expiry takes no clock",
        ),
    ):
        cells.faults.add(readable & rows, cause)
