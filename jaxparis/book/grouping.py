"""Rows gathered into batches that share a compiled kernel."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxparis.book.trades import WORDS, Trades
from jaxparis.contracts.option import Option, Terms
from jaxparis.contracts.payoffs import Call, Cash, Put
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.markets.black_scholes import BlackScholes


class Kind(NamedTuple):
    """What rows must have in common to share a kernel."""

    barriers: int
    clock: int
    american: int
    on_fixings: int
    listed: int
    """For fixings from a calendar, the power of two to which their list is padded."""
    of: int


def kinds(trades: Trades) -> Iterator[tuple[Kind, np.ndarray]]:
    """Each kind among the sound rows, with the indices of its rows."""
    barriers = trades.has("below").astype(np.int64) + trades.has("above")
    powers = np.array([max(len(times), 64).bit_length() for times in trades.schedules] + [0])
    keys = [
        barriers,
        np.maximum(trades.words["clock"], 0),
        trades.is_("exercise", "american"),
        trades.has("monitoring") & (barriers > 0),
        powers[trades.schedule],
        np.where(trades.sound() & trades.has("of"), trades.numbers["of"], 0).astype(np.int64),
    ]
    code = np.where(
        trades.sound(), sum(key.astype(np.int64) * 64**i for i, key in enumerate(keys)), -1
    )
    for value in np.unique(code[code >= 0]):
        rows = np.flatnonzero(code == value)
        yield Kind(*(int(key[rows[0]]) for key in keys)), rows


def batch(trades: Trades, kind: Kind, rows: np.ndarray) -> tuple[Terms, BlackScholes]:
    """The contracts and the markets of checked rows of one kind."""
    number = {name: values[rows] for name, values in trades.numbers.items()}

    def says(field: str, word: str) -> np.ndarray:
        return (trades.words[field][rows] == WORDS[field].index(word)).astype(float)

    terms = Terms(
        sign=says("payoff", "call") - says("payoff", "put"),
        strike=number["strike"],
        maturity=number["maturity"],
        watch=_watch(trades, kind, rows, number) if kind.barriers else None,
        knocks_in=says("knock", "in"),
        rebate=number["rebate"],
        rebate_at_trigger=says("knock", "out") * (1 - says("rebate_at", "maturity")),
        american=bool(kind.american),
    )
    return terms, BlackScholes(
        *(number[name] for name in ("spot", "vol", "rate", "dividend_yield"))
    )


def single(trades: Trades) -> tuple[Option, BlackScholes]:
    """The option and the market of a book with one checked row."""
    terms, market = jax.tree.map(
        lambda x: x[0] if np.ndim(x) else x, batch(trades, *next(kinds(trades)))
    )
    word = {name: WORDS[name][codes[0]] for name, codes in trades.words.items() if codes[0] >= 0}
    fields: dict[str, Any] = {"exercise": word.get("exercise", "european")}
    if terms.watch is not None:
        levels = {"above" if b.side > 0 else "below": b.level for b in terms.watch.barriers}
        fields[f"knock_{word['knock']}"] = terms.watch.clock.replace(**levels)
        fields["rebate_at"] = "trigger" if terms.rebate_at_trigger else "maturity"
    payoff: Any = {"call": Call, "put": Put, "cash": Cash}[word["payoff"]]
    return Option(payoff(terms.strike), terms.maturity, rebate=terms.rebate, **fields), market


def _watch(trades: Trades, kind: Kind, rows: np.ndarray, number: dict[str, np.ndarray]) -> Watch:
    below, above = number["below"], number["above"]
    if kind.barriers == 2:
        barriers: tuple[Barrier, ...] = (Barrier(below, -1.0), Barrier(above, 1.0))
    else:
        is_up = np.isnan(below)
        barriers = (Barrier(np.where(is_up, above, below), np.where(is_up, 1.0, -1.0)),)
    fields: dict[str, Any] = {"below": None, "above": None, "triggered": number["triggered"]}
    fields["monitoring"] = number["monitoring"] if kind.on_fixings else None
    if kind.listed:
        times = _padded_times(trades, rows, 2**kind.listed)
        fields["monitoring"] = Fixings(times, number["monitoring"])
    clock: Any = (Touch, Parisian, ParAsian, MovingWindow)[kind.clock]
    if clock is MovingWindow:
        flags = "".join(text[-kind.of :].rjust(kind.of, "0") for text in trades.history[rows])
        history = np.frombuffer(flags.encode(), np.uint8).reshape(len(rows), kind.of) - 48.0
        fields |= {"hits": number["hits"], "of": kind.of, "history": history}
    elif clock is not Touch:
        fields |= {"window": number["window"], "elapsed": number["elapsed"]}
    return Watch(barriers, clock.unchecked(**fields))


def _padded_times(trades: Trades, rows: np.ndarray, length: int) -> np.ndarray:
    """Each row's fixing times, filled up with times after its maturity, which are ignored."""
    times = trades.numbers["maturity"][rows, None] + 1.0 + np.arange(length)
    for schedule in np.unique(trades.schedule[rows]):
        listed = trades.schedules[schedule]
        times[trades.schedule[rows] == schedule, : len(listed)] = listed
    return times
