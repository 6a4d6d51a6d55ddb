"""Rows gathered into batches that share a compiled kernel."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np

from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.stacking import stacked
from jaxparis.contracts.any_of import watch_of
from jaxparis.contracts.counts import WindowCount
from jaxparis.contracts.option import Contract, InAndOut, Terms
from jaxparis.contracts.payoffs import (
    AssetCall,
    AssetPut,
    Binary,
    Call,
    DigitalCall,
    DigitalPut,
    Ramp,
)
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import MovingWindow, Touch
from jaxparis.contracts.watch import Barrier, Watch
from jaxparis.markets.base import Market
from jaxparis.methods.induction.sizes import USUAL_FIXINGS
from jaxparis.trades.arrays import distinct_rows
from jaxparis.trades.options import CLOCKS
from jaxparis.trades.timeline import TradeTimes, level_between, level_from

_CLOCKS = (*CLOCKS.values(), WindowCount)
"""A trade's clocks, and `WindowCount`, which covers touch, Parisian and ParAsian on fixings."""
_ANY_OF, _IN_AND_OUT = 1, 2
_STARTS_LATER, _ENDS_SOONER = 1, 2


_Key: TypeAlias = Any
"""A whole number, or a column of them."""


class TradeKind(NamedTuple):
    """What rows must have in common to share a kernel."""

    barriers: _Key
    clock: _Key
    american: _Key
    on_fixings: _Key
    listed: _Key
    """For fixings from a calendar, the power of two to which their list is padded."""
    partial: _Key
    """`_STARTS_LATER` or `_ENDS_SOONER`, for a barrier that is not watched all its life."""
    jumps: _Key
    """Whether the payoff jumps at the strike, as a digital's does."""
    of: _Key
    """The length of a moving window, or else 0."""
    market: _Key
    """The form of the rows' markets."""
    pairing: _Key
    """`_ANY_OF` or `_IN_AND_OUT` for two triggers, and then the second's clock and their sides."""
    second_clock: _Key
    first_is_up: _Key
    second_is_up: _Key
    bond: _Key
    """The form of a convertible, or 0 for an option."""
    product: _Key
    """The form of a note, a fader or a step option, or else 0."""
    rebate_in_kind: _Key


class Group(NamedTuple):
    """Rows of one kind, by position."""

    kind: TradeKind
    rows: np.ndarray


def kinds(
    trades: ResolvedTrades, fewest: bool = False, chosen: np.ndarray | None = None
) -> Iterator[Group]:
    """Each kind among the sound rows, or those of them that are `chosen`.

    With `fewest`, special cases take a more general form so that fewer kernels are compiled.
    Only the default methods price that form.
    """
    sound, terms, times = trades.sound(), trades.terms, trades.times
    first, second = terms.knocks[0], terms.knocks[-1]
    barriers = np.add(~np.isnan(first.below), ~np.isnan(first.above), dtype=np.int8)
    powers = np.array([max(len(listed), 64).bit_length() for listed in times.schedules] + [0])
    has_two = second.has_one & (second is not first)
    keys = TradeKind(
        barriers=barriers,
        clock=first.clock,
        american=terms.is_american,
        on_fixings=~np.isnan(times.step) & (barriers > 0),
        listed=powers[times.schedule],
        partial=np.where(times.barrier_end < np.inf, _ENDS_SOONER, times.barrier_start > 0),
        of=np.where(sound & ~np.isnan(first.of), first.of, 0),
        jumps=terms.has_payoff(DigitalCall, DigitalPut, AssetCall, AssetPut),
        market=trades.markets.form,
        pairing=has_two * np.where(second.knocks_in == first.knocks_in, _ANY_OF, _IN_AND_OUT),
        second_clock=has_two * second.clock,
        first_is_up=has_two & ~np.isnan(first.above),
        second_is_up=has_two & ~np.isnan(second.above),
        bond=trades.bond_form,
        product=trades.product_form,
        rebate_in_kind=terms.rebate_in_kind,
    )
    if fewest:
        keys = _generalized(keys, trades)
    code = np.zeros(trades.size, np.int64)
    for key in keys:
        code = code * (int(key.max(initial=0)) + 1) + key.astype(np.int64)
    code[~sound if chosen is None else ~(sound & chosen)] = -1
    for value in np.unique(code[code >= 0]):
        rows = np.flatnonzero(code == value)
        yield Group(TradeKind(*(int(key[rows[0]]) for key in keys)), rows)


def _generalized(keys: TradeKind, trades: ResolvedTrades) -> TradeKind:
    """`keys`, a column for each field, with special cases joined to the general ones."""
    is_flat = trades.markets.where(lambda market: market.is_flat)
    counts = keys.on_fixings & ~trades.terms.knocks[0].has_clock("moving")
    counts &= trades.markets.where(lambda market: market.is_diffusion)
    listed = keys.listed
    if trades.times.schedules:
        # Lists have the length of the usual static size, or some power of four times that.
        fixings = trades.times.maturity / np.where(keys.on_fixings, trades.times.step, np.nan)
        is_short = keys.on_fixings & (fixings < USUAL_FIXINGS)
        usual = USUAL_FIXINGS.bit_length() - 1
        excess = np.maximum(listed - usual, 0)
        listed = np.where((listed > 0) | is_short, usual + excess + excess % 2, 0)
    # A vanilla is a knock-in that has fired. That kernel takes longer to compile, so vanillas use
    # it only if the book has touch barriers that need it anyway.
    is_plain = is_flat & ~(keys.american | keys.on_fixings) & (keys.clock == 0)
    is_plain &= (
        (keys.pairing == 0) & (keys.partial == 0) & (keys.product == 0) & ~keys.rebate_in_kind
    )
    joins = is_plain & (keys.barriers == 0) & (is_plain & (keys.barriers == 1)).any()
    return keys._replace(
        barriers=keys.barriers + joins,
        clock=np.where(counts, _CLOCKS.index(WindowCount), keys.clock),
        second_clock=np.where(
            counts & (keys.pairing > 0), _CLOCKS.index(WindowCount), keys.second_clock
        ),
        listed=listed,
        jumps=keys.jumps | (keys.jumps.any() & is_flat & ~keys.american & (keys.of == 0)),
    )


def strike_ladders(trades: ResolvedTrades, rows: np.ndarray) -> list[np.ndarray]:
    """These rows, in sets of options that differ in nothing but their payoffs and rebates."""
    times, markets = trades.times, trades.markets
    columns = [markets.template, *markets.cells.values(), trades.terms.rebate_at_trigger]
    columns += [times.maturity, times.step, times.schedule, times.barrier_start, times.barrier_end]
    for knocks, clocks in zip(trades.terms.knocks, trades.clocks, strict=True):
        columns += [knocks.knocks_in, knocks.below, knocks.above, knocks.clock, *clocks]
    places = distinct_rows([column[rows] for column in columns])[1]
    return np.split(rows[np.argsort(places, kind="stable")], np.cumsum(np.bincount(places))[:-1])


def batch(trades: ResolvedTrades, kind: TradeKind, rows: np.ndarray) -> tuple[Contract, Market]:
    """The contracts and the markets of sound rows of one kind."""
    return contracts(trades, kind, rows), trades.markets.batch(rows)


def contracts(trades: ResolvedTrades, kind: TradeKind, rows: np.ndarray) -> Contract:
    """The contracts of sound rows of one kind, in the form that methods take."""
    if kind.bond:
        return stacked([trades.bonds[row].bond for row in rows])
    if kind.product:
        return jax.tree.map(lambda *x: np.stack(x), *(trades.products[row] for row in rows))
    own, first = trades.terms, trades.terms.knocks[0]
    shared = Binary if kind.jumps else Ramp
    fields = {name: np.zeros(len(rows)) for name in shared._specs}
    for payoff in np.unique(own.payoff[rows]):
        is_one = own.payoff[rows] == payoff
        for name, values in vars(own.payoffs(rows[is_one]).shared_form()).items():
            fields[name][is_one] = values
    units = fields["amount"] * own.pays_in_kind[rows]
    fields["slope"] += units
    fields["amount"] += units * (fields["strike"] - 1)
    watched = watches(trades, kind, rows)
    is_vanilla_that_joined = ~first.has_one[rows] & bool(watched)
    terms = Terms(
        payoff=shared(**fields),
        maturity=trades.times.maturity[rows],
        watch=watched[0] if watched else None,
        knocks_in=first.knocks_in[rows] | is_vanilla_that_joined,
        rebate=own.rebate[rows],
        rebate_at_trigger=own.rebate_at_trigger[rows],
        american=bool(kind.american),
        rebate_payoff=Call(np.zeros(len(rows))).shared_form() if kind.rebate_in_kind else None,
    )
    return _with_both_triggers(terms, watched, kind) if kind.pairing else terms


def watches(trades: ResolvedTrades, kind: TradeKind, rows: np.ndarray) -> list[Watch]:
    """The watch of each trigger of options of one kind, in the order of their `knocks`."""
    clocks = (kind.clock, kind.second_clock)[: bool(kind.barriers) + bool(kind.pairing)]
    return [_watch(trades, kind._replace(clock=x), rows, place) for place, x in enumerate(clocks)]


def with_products(trades: ResolvedTrades, make: Callable[[int, Any], Product]) -> ResolvedTrades:
    """The trades with what `make` gives for each product's row and its trigger."""
    products, forms, found = {}, dict[Hashable, int](), np.zeros(trades.size, np.int32)
    for kind, rows in kinds(trades, fewest=True, chosen=trades.terms.product >= 0):
        for row in rows.tolist():
            try:
                products[row] = jax.tree.map(
                    np.asarray, make(row, _trigger(trades, kind, row)).terms()
                )
            except ValueError as cause:
                trades.faults.add_at([row], str(cause))
                continue
            leaves, structure = jax.tree.flatten(products[row])
            found[row] = forms.setdefault((structure, *map(np.shape, leaves)), len(forms) + 1)
    return trades.replace(products=products, product_form=found)


def _trigger(trades: ResolvedTrades, kind: TradeKind, row: int) -> Any:
    if not trades.terms.knocks[0].has_one[row]:
        return None
    batch_of_one = _watch(trades, kind, np.array([row]), 0)
    watch = jax.tree.map(lambda x: x[0] if np.ndim(x) else x, batch_of_one)
    return watch.clock.altered(
        **{"above" if x.side > 0 else "below": x.level for x in watch.barriers}
    )


def _with_both_triggers(terms: Terms, watched: list[Watch], kind: TradeKind) -> Contract:
    first, second = (
        watch.clock.altered(**{"above" if is_up else "below": watch.barriers[0].level})
        for watch, is_up in zip(watched, (kind.first_is_up, kind.second_is_up), strict=True)
    )
    either = terms.altered(watch=watch_of(second, first))
    if kind.pairing == _ANY_OF:
        return either
    not_out = terms.altered(watch=watch_of(first))
    return InAndOut.unchecked(not_out=not_out, neither=either.altered(rebate=0 * terms.rebate))


def _watch(trades: ResolvedTrades, kind: TradeKind, rows: np.ndarray, place: int) -> Watch:
    knocks, clocks, times = trades.terms.knocks[place], trades.clocks[place], trades.times
    below, above = knocks.below[rows], knocks.above[rows]
    is_vanilla, is_up = np.isnan(below) & np.isnan(above), np.isnan(below)
    levels: list[tuple[Any, Any]] = [(below, -1.0), (above, 1.0)]
    if kind.barriers == 1:
        level = np.where(is_vanilla, trades.markets.spot[rows], np.where(is_up, above, below))
        levels = [(level, np.where(is_up, 1.0, -1.0))]
    start, end = times.barrier_start[rows], times.barrier_end[rows]
    if kind.partial == _STARTS_LATER:
        levels = [(level_from(level, start), side) for level, side in levels]
    elif kind.partial == _ENDS_SOONER:
        levels = [(level_between(level, side, start, end), side) for level, side in levels]
    fields: dict[str, Any] = {"below": None, "above": None}
    fields["triggered"] = (clocks.triggered[rows] | is_vanilla).astype(float)
    fields["monitoring"] = times.step[rows] if kind.on_fixings else None
    if kind.listed:
        fields["monitoring"] = Fixings(_padded_times(times, rows, 2**kind.listed), times.step[rows])
    clock = _CLOCKS[kind.clock]
    if clock is MovingWindow:
        flags = "".join(text[-kind.of :].rjust(kind.of, "0") for text in clocks.history[rows])
        history = np.frombuffer(flags.encode(), np.uint8).reshape(len(rows), kind.of) - 48.0
        fields |= {"hits": knocks.hits[rows], "of": kind.of, "history": history}
    elif clock is not Touch:
        fields |= {"window": np.nan_to_num(clocks.window[rows]), "elapsed": clocks.elapsed[rows]}
    if clock is WindowCount:
        fields["resets"] = knocks.clock[rows] != _CLOCKS.index(CLOCKS["parasian"])
    return Watch(tuple(Barrier(*level) for level in levels), clock.unchecked(**fields))


def _padded_times(times: TradeTimes, rows: np.ndarray, length: int) -> np.ndarray:
    """Each row's fixing times, filled up with times outside its life, which are ignored."""
    maturity, step = times.maturity[rows, None], times.step[rows, None]
    schedules, index = times.schedule[rows], np.arange(length)
    padded = maturity + np.where(schedules[:, None] < 0, -step * index[::-1], 1.0 + index)
    for schedule in np.unique(schedules[schedules >= 0]):
        listed = times.schedules[schedule]
        padded[schedules == schedule, : len(listed)] = listed
    return padded
