"""`advance`: a contract moved past the closes that have come in."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.closes import Closes, dated_closes
from jaxparis.contracts.counters import counter
from jaxparis.contracts.option import Contract, InAndOut
from jaxparis.contracts.program import Clock
from jaxparis.contracts.rounding import rounding_error
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Trigger, WindowTrigger
from jaxparis.contracts.watch import AnyWatch, Watch
from jaxparis.execution.kernels import bounded_jit
from jaxparis.numerics.pytree import Number, Numbers, Real, Spec, map_numbers, sanitized
from jaxparis.numerics.rules import as_floats

__all__ = ["advance"]


class Observed(NamedTuple):
    """What some closes did to a clock.

    `clock` has moved, with its dates and `triggered` as they were. `fired` says whether its
    condition held at any point, and `holds` whether it does after the last close.
    """

    clock: Trigger
    fired: Number
    holds: Number


@functools.singledispatch
def advance(contract: Any, closes: Numbers, *, spacing: Numbers | None = None) -> Any:
    """The contract as it stands after `closes`, on the date of the last of them.

    Every date is nearer, the clock has moved, and the trigger is `triggered` if it fired, in which
    case a rebate due at the trigger counts as paid.

    Args:
        contract: any contract, or a `Portfolio`.
        closes: prices, oldest first. The last axis is time, and any axes before it broadcast with
            the contract. A `Portfolio` takes one close, or one list of them, for each row.
        spacing: the years from each close back to the one before, or to today. It broadcasts with
            `closes`. Each fixing then takes the first close at or after it. By default closes fall
            on the contract's next fixings, or are 1/252 apart if it has none or is a `Portfolio`.

    >>> import jaxparis as jp
    >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(10 / 252, above=120))
    >>> later = jp.advance(option, [119, 121, 122])
    >>> round(float(later.maturity) * 252), round(float(later.knock_out.elapsed) * 252)
    (249, 2)
    """
    raise ValueError(f"contract must be a contract such as Option, not {contract!r}")


@advance.register
def _advance_clocks(contract: Contract, closes: Number, *, spacing: Numbers | None = None) -> Any:
    """Assumes that nobody exercised, called or reset meanwhile: closes cannot show that."""
    exact = contract.unrounded()
    watch = exact.clocks[0].watch if exact.clocks else None
    if not (seen := dated_closes(exact, exact.maturity, watch, closes, spacing)).size:
        return contract
    if not exact.clocks:
        field = exact.amount_field
        exact = exact.altered(**{field: seen.nan_if_invalid(getattr(exact, field))})
    return with_dates_advanced(with_moved_clocks(exact, closes, spacing), seen.passed)


def with_moved_clocks(exact: Any, closes: Numbers, spacing: Numbers | None) -> Any:
    """An `unrounded` contract with its clocks run over the closes. Its dates do not change."""
    seen = [dated_closes(exact, exact.maturity, x.watch, closes, spacing) for x in exact.clocks]
    return exact.with_clocks(map(_after, exact.clocks, seen)) if seen else exact


@advance.register
def _advance_legs(terms: InAndOut, closes: Number, *, spacing: Numbers | None = None) -> InAndOut:
    legs = vars(terms).items()
    return terms.altered(**{name: advance(leg, closes, spacing=spacing) for name, leg in legs})


def _after(clock: Clock, closes: Closes) -> Trigger:
    """The clock's trigger after the closes.

    A latching clock is `triggered` if it ever fired. Any other is `triggered` only if its condition
    holds after the last close.
    """
    trigger, seen = clock.watch.clock, _observed(clock.watch, closes)
    with jax.ensure_compile_time_eval():
        holds = (trigger.triggered > 0) | seen.fired if clock.latches else seen.holds
        is_valid = closes.valid & _is_valid(trigger)
        return seen.clock.altered(triggered=jnp.where(is_valid, holds, jnp.nan))


@bounded_jit()
def _is_valid(trigger: Trigger) -> jax.Array:
    """Checked before the clock runs, since that overwrites any invalid traced number in it."""
    return sanitized(trigger)[1]


def _observed(watch: Watch, closes: Closes) -> Observed:
    """Run the clock of `watch` over one or more closes."""
    clock = watch.clock
    if isinstance(clock, SoftBarrier):
        (barrier,) = watch.barriers
        clock = clock.deepened(barrier.level, barrier.side, closes.prices, closes.counted)
        return Observed(clock, clock.reached >= 1, clock.reached >= 1)
    if watch.is_continuous:
        elapsed, held = _run_continuously(watch, closes.times, closes.prices)
        moved = clock.altered(elapsed=elapsed) if isinstance(clock, WindowTrigger) else clock
        # Time on a Parisian clock says that today's price is beyond.
        was_full = clock.is_full(clock.span[1] > 0)
    else:
        state, held = _run_on_fixings(watch, closes.times, closes.prices, closes.counted)
        moved = clock.with_state(state, clock.step)
        was_full = clock.fired(clock.start(clock.step), clock.step)
    lasts = (clock.triggered > 0) & ~_lapses(watch, closes)
    return Observed(moved, was_full | held.any(axis=-1), held[..., -1] | lasts)


@bounded_jit()
def _lapses(watch: Watch, closes: Closes) -> Real:
    """Whether the closes end a condition that is recorded in `triggered` but not in the count."""
    clock = watch.clock
    if not isinstance(clock, WindowTrigger):
        return closes.counted.any(axis=-1)  # type: ignore[union-attr, return-value]
    beyond = jax.vmap(watch.beyond, in_axes=-1, out_axes=-1)(closes.prices, closes.times)
    return (closes.counted & ~beyond).any(axis=-1) & ((clock.resets > 0) | (clock.window == 0))


@bounded_jit()
def _run_on_fixings(
    watch: Watch, times: Number, closes: Number, counted: Real = True
) -> tuple[Number, Number]:
    """The clock's state after `closes` at `times`, and whether its condition held after each.

    `closes` has the whole batch shape, and then time. Those not `counted` are no fixings.
    """
    rule = counter(watch.clock)

    def fixing(state: Any, observation: tuple[Number, ...]) -> tuple[Any, Number]:
        close, time, counts = observation
        state = rule.after(state, watch.beyond(close, time), counts)
        return state, rule.fired(state)

    observations = _time_first(closes, times, jnp.broadcast_to(counted, closes.shape))
    state, held = jax.lax.scan(fixing, rule.start(closes.shape[:-1]), observations)
    return rule.unpacked(state), jnp.moveaxis(held, 0, -1)


def holds_along(watch: AnyWatch, times: Number, closes: Number) -> Number:
    """Whether the condition of any clock held after each of `closes`."""
    return functools.reduce(
        operator.or_, (_run_on_fixings(x, times, closes)[1] for x in watch.parts)
    )


@bounded_jit()
def _run_continuously(watch: Watch, times: Number, closes: Number) -> tuple[Number, Number]:
    """As `_run_on_fixings`, in years: each close stands for the period since the one before."""
    window, start = watch.clock.span

    def period(elapsed: Number, observation: tuple[Number, ...]) -> tuple[Number, Number]:
        close, time, length = observation
        counted = length * watch.clock.tick(elapsed / length, watch.beyond(close, time))
        held = (counted > 0) & (counted >= window - rounding_error(window, length))
        # A window of 0 is a touch, which remembers nothing.
        return jnp.where(window == 0, elapsed, counted), held

    observations = _time_first(closes, times, jnp.diff(times, prepend=0.0))
    start = jnp.full(closes.shape[:-1], start, closes.dtype)
    elapsed, held = jax.lax.scan(period, start, observations)
    return elapsed, jnp.moveaxis(held, 0, -1)


def continuous_holds(watch: AnyWatch, times: Number, closes: Number) -> Number:
    """As `holds_along`, for clocks that are watched continuously."""
    return functools.reduce(
        operator.or_, (_run_continuously(x, times, closes)[1] for x in watch.parts)
    )


def _time_first(*arrays: Number) -> tuple[Number, ...]:
    return tuple(jnp.moveaxis(array, -1, 0) for array in arrays)


def with_dates_advanced(contract: Any, time: Real) -> Any:
    """`contract` with `time` years taken off every date, where `time` may differ by element."""

    def move(value: Number, spec: Spec) -> Number:
        if not spec.date:
            return value
        return as_floats(value - jnp.expand_dims(time, range(-spec.axes, 0)), "a date")

    with jax.ensure_compile_time_eval():
        return map_numbers(move, contract)
