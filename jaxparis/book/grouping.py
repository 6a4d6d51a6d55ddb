"""Rows gathered into batches that share a compiled kernel."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from jaxparis.book.bonds.rows import stacked
from jaxparis.book.trades import WORDS, Trades
from jaxparis.contracts.any_of import watch_of
from jaxparis.contracts.counts import Count
from jaxparis.contracts.option import Contract, InAndOut, Option, Terms
from jaxparis.contracts.payoffs import (
    AssetCall,
    AssetPut,
    Binary,
    Call,
    Cash,
    DigitalCall,
    DigitalPut,
    Payoff,
    Put,
    Ramp,
)
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.induction.sizes import USUAL_FIXINGS

_CLOCKS = (Touch, Parisian, ParAsian, MovingWindow, Count)
"""Those of `WORDS["clock"]`, and the one that stands for the first three on fixings."""
_ANY_OF, _IN_AND_OUT = 1, 2
_PAYOFFS: dict[tuple[str, str], type[Payoff]] = {
    ("call", ""): Call,
    ("put", ""): Put,
    ("cash", ""): Cash,
    ("call", "digital"): DigitalCall,
    ("put", "digital"): DigitalPut,
    ("call", "asset"): AssetCall,
    ("put", "asset"): AssetPut,
}
"""The class of each payoff word, with the word that makes it a binary."""


_Key: TypeAlias = Any
"""A whole number, or a column of them."""


class Kind(NamedTuple):
    """What rows must have in common to share a kernel."""

    barriers: _Key
    clock: _Key
    american: _Key
    on_fixings: _Key
    listed: _Key
    """For fixings from a calendar, the power of two to which their list is padded."""
    delayed: _Key
    jumps: _Key
    of: _Key
    market: _Key
    """The form of the rows' markets."""
    pairing: _Key
    """`_ANY_OF` or `_IN_AND_OUT` for two triggers, and then the second's clock and their sides."""
    second_clock: _Key
    first_is_up: _Key
    second_is_up: _Key
    bond: _Key
    """The form of a convertible, or 0 for an option."""


def kinds(
    trades: Trades, fewest: bool = False, chosen: np.ndarray | None = None
) -> Iterator[tuple[Kind, np.ndarray]]:
    """Each kind among the sound rows, or those of them that are `chosen`, with its rows' indices.

    For the `fewest` kinds, rows take a more general form, which only the default methods price.
    """
    sound = trades.sound()
    barriers = trades.has("below").astype(np.int64) + trades.has("above")
    powers = np.array([max(len(times), 64).bit_length() for times in trades.schedules] + [0])
    second = trades.by_trigger()[-1]
    has_two = second.has("knock") & bool(trades.second)
    keys = Kind(
        barriers=barriers,
        clock=np.maximum(trades.words["clock"], 0),
        american=trades.is_("exercise", "american"),
        on_fixings=trades.has("monitoring") & (barriers > 0),
        listed=powers[trades.schedule],
        delayed=(trades.delay > 0) & (barriers > 0),
        of=np.where(sound & trades.has("of"), trades.numbers["of"], 0),
        jumps=trades.is_("binary", "digital", "asset") & ~trades.is_("payoff", "cash"),
        market=trades.markets.form,
        pairing=has_two
        * np.where(second.words["knock"] == trades.words["knock"], _ANY_OF, _IN_AND_OUT),
        second_clock=has_two * np.maximum(second.words["clock"], 0),
        first_is_up=has_two & trades.has("above"),
        second_is_up=has_two & second.has("above"),
        bond=trades.bond_form,
    )
    if fewest:
        keys = _generalized(keys, trades)
    code = np.zeros(trades.size, np.int64)
    for key in keys:
        code = code * (int(key.max(initial=0)) + 1) + key.astype(np.int64)
    code[~sound if chosen is None else ~(sound & chosen)] = -1
    for value in np.unique(code[code >= 0]):
        rows = np.flatnonzero(code == value)
        yield Kind(*(int(key[rows[0]]) for key in keys)), rows


def _generalized(keys: Kind, trades: Trades) -> Kind:
    """`keys`, a column for each field, with special cases joined to the general ones."""
    is_flat = trades.markets.where(lambda market: market.is_flat)
    counts = keys.on_fixings & ~trades.is_("clock", "moving")
    counts &= trades.markets.where(lambda market: market.is_diffusion)
    listed = keys.listed
    if trades.schedules:
        # Lists have the length of the usual room, or some power of four times that.
        fixings = trades.numbers["maturity"] / np.where(
            keys.on_fixings, trades.numbers["monitoring"], np.nan
        )
        is_short = keys.on_fixings & (fixings < USUAL_FIXINGS)
        usual = USUAL_FIXINGS.bit_length() - 1
        excess = np.maximum(listed - usual, 0)
        listed = np.where((listed > 0) | is_short, usual + excess + excess % 2, 0)
    # A vanilla is a knock-in that has fired, which is worth a longer compile only beside touches.
    is_plain = is_flat & ~(keys.american | keys.on_fixings | keys.delayed) & (keys.clock == 0)
    is_plain &= keys.pairing == 0
    joins = is_plain & (keys.barriers == 0) & (is_plain & (keys.barriers == 1)).any()
    return keys._replace(
        barriers=keys.barriers + joins,
        clock=np.where(counts, _CLOCKS.index(Count), keys.clock),
        second_clock=np.where(counts & (keys.pairing > 0), _CLOCKS.index(Count), keys.second_clock),
        listed=listed,
        jumps=keys.jumps | (keys.jumps.any() & is_flat & ~keys.american & (keys.of == 0)),
    )


def batch(trades: Trades, kind: Kind, rows: np.ndarray) -> tuple[Contract, Market]:
    """The contracts and the markets of checked rows of one kind."""
    return contracts(trades, kind, rows), trades.markets.batch(rows)


def contracts(trades: Trades, kind: Kind, rows: np.ndarray) -> Contract:
    """The contracts of checked rows of one kind, in the form that methods take."""
    if kind.bond:
        return stacked([trades.bonds[row].bond for row in rows])
    number = {name: values[rows] for name, values in trades.numbers.items()}

    def says(field: str, word: str) -> np.ndarray:
        return (trades.words[field][rows] == WORDS[field].index(word)).astype(float)

    shared = Binary if kind.jumps else Ramp
    fields = {name: np.zeros(len(rows)) for name in shared._specs}
    for is_one, payoff in _payoffs(trades, rows):
        for name, values in vars(payoff.shared_form()).items():
            fields[name][is_one] = values
    terms = Terms(
        payoff=shared(**fields),
        maturity=number["maturity"],
        watch=_watch(trades, kind, rows) if kind.barriers else None,
        knocks_in=1 - says("knock", "out") if kind.barriers else says("knock", "in"),
        rebate=number["rebate"],
        rebate_at_trigger=says("knock", "out") * (1 - says("rebate_at", "maturity")),
        american=bool(kind.american),
    )
    return _with_second_trigger(terms, trades, kind, rows) if kind.pairing else terms


def _with_second_trigger(terms: Terms, trades: Trades, kind: Kind, rows: np.ndarray) -> Contract:
    other = _watch(trades.by_trigger()[1], kind._replace(clock=kind.second_clock), rows)
    first, second = (
        watch.clock.altered(**{"above" if is_up else "below": watch.barriers[0].level})
        for watch, is_up in ((terms.watch, kind.first_is_up), (other, kind.second_is_up))
    )
    either = terms.altered(watch=watch_of(second, first))
    if kind.pairing == _ANY_OF:
        return either
    not_out = terms.altered(watch=watch_of(first))
    return InAndOut.unchecked(not_out=not_out, neither=either.altered(rebate=0 * terms.rebate))


def _payoffs(trades: Trades, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Payoff]]:
    """Each class of payoff among `rows`: which of them have it, and their payoffs."""
    words, binaries = (
        np.array([*WORDS[name], ""])[trades.words[name][rows]] for name in ("payoff", "binary")
    )
    binaries[(words == "cash") | ~np.isin(binaries, ("digital", "asset"))] = ""
    for (word, binary), named in _PAYOFFS.items():
        if (is_one := (words == word) & (binaries == binary)).any():
            # The amount of cash is written as its strike.
            columns = ("strike", "amount")[: len(named._specs)]
            yield is_one, named(*(trades.numbers[name][rows[is_one]] for name in columns))


def single(trades: Trades) -> tuple[Option, BlackScholes]:
    """The option and the market of a book with one checked row."""
    kind, rows = next(kinds(trades))
    ((_, payoff),) = _payoffs(trades, rows)
    payoff, terms, market = jax.tree.map(
        lambda x: x[0] if np.ndim(x) else x, (payoff, *batch(trades, kind, rows))
    )
    word = {name: WORDS[name][codes[0]] for name, codes in trades.words.items() if codes[0] >= 0}
    fields: dict[str, Any] = {"exercise": word.get("exercise", "european")}
    if terms.watch is not None:
        levels = {"above" if b.side > 0 else "below": b.level for b in terms.watch.barriers}
        fields[f"knock_{word['knock']}"] = terms.watch.clock.replace(**levels)
        fields["rebate_at"] = "trigger" if terms.rebate_at_trigger else "maturity"
    return Option(payoff, terms.maturity, rebate=terms.rebate, **fields), market


def _watch(trades: Trades, kind: Kind, rows: np.ndarray) -> Watch:
    number = {name: values[rows] for name, values in trades.numbers.items()}
    below, above = number["below"], number["above"]
    is_vanilla, is_up = np.isnan(below) & np.isnan(above), np.isnan(below)
    levels: list[tuple[Any, Any]] = [(below, -1.0), (above, 1.0)]
    if kind.barriers == 1:
        level = np.where(is_vanilla, trades.markets.spot[rows], np.where(is_up, above, below))
        levels = [(level, np.where(is_up, 1.0, -1.0))]
    if kind.delayed:
        levels = [(Schedule(trades.delay[rows, None], x[:, None]), side) for x, side in levels]
    fields: dict[str, Any] = {"below": None, "above": None}
    fields["triggered"] = np.maximum(number["triggered"], is_vanilla)
    fields["monitoring"] = number["monitoring"] if kind.on_fixings else None
    if kind.listed:
        times = _padded_times(trades, rows, 2**kind.listed)
        fields["monitoring"] = Fixings(times, number["monitoring"])
    clock = _CLOCKS[kind.clock]
    if clock is MovingWindow:
        flags = "".join(text[-kind.of :].rjust(kind.of, "0") for text in trades.history[rows])
        history = np.frombuffer(flags.encode(), np.uint8).reshape(len(rows), kind.of) - 48.0
        fields |= {
            "hits": number["hits"],
            "of": kind.of,
            "history": history,
        }
    elif clock is not Touch:
        fields |= {"window": np.nan_to_num(number["window"]), "elapsed": number["elapsed"]}
    if clock is Count:
        fields["resets"] = trades.words["clock"][rows] != _CLOCKS.index(ParAsian)
    return Watch(tuple(Barrier(*level) for level in levels), clock.unchecked(**fields))


def _padded_times(trades: Trades, rows: np.ndarray, length: int) -> np.ndarray:
    """Each row's fixing times, filled up with times outside its life, which are ignored."""
    maturity, step = (trades.numbers[name][rows, None] for name in ("maturity", "monitoring"))
    schedules, index = trades.schedule[rows], np.arange(length)
    times = maturity + np.where(schedules[:, None] < 0, -step * index[::-1], 1.0 + index)
    for schedule in np.unique(schedules[schedules >= 0]):
        listed = trades.schedules[schedule]
        times[schedules == schedule, : len(listed)] = listed
    return times
