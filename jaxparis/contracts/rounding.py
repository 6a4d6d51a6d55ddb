"""Times that miss a fixing only by their own rounding, moved onto it.

A maturity of 0.158730159 is 40/252 and 3e-10 more. Taken literally it has a 41st fixing an
instant from now, which counts today's close a second time. Contracts pass through here on their
way to a method, so that methods need no tolerance wider than `ROUND_OFF`.

Each move keeps the derivatives of what it moves. NumPy inputs are handled in NumPy.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import Fixings
from jaxparis.contracts.triggers import Trigger, WindowTrigger
from jaxparis.numerics.pytree import Node, Number, Real, Spec, map_numbers
from jaxparis.numerics.rules import array_module

_Dated = TypeVar("_Dated", bound=Node)

_SIX_DECIMALS = 5e-7
_FLOAT32 = float(np.finfo(np.float32).eps)
_SNAP_TOLERANCE = 1e-13
"""A time within this relative distance of its target is left as it is."""


def _usual_steps() -> tuple[np.ndarray, np.ndarray]:
    """Every usual step, exact or rounded, in ascending order, and the exact step of each."""
    days = np.arange(1, 93)[:, None] / np.array([252, 360, 365])
    weeks, months = np.arange(1, 14) / 52, np.arange(1, 13) / 12
    trading_day = 1 / np.arange(240, 263)
    steps = np.concatenate([days.ravel(), weeks, months, trading_day])
    # From ten decimals on, a step is within float32's rounding of its exact value.
    forms = np.concatenate([steps, *(steps.round(decimals) for decimals in range(6, 10))])
    written, first = np.unique(forms, return_index=True)
    return written, steps[first % len(steps)]


_WRITTEN_STEPS, _EXACT_STEPS = _usual_steps()
_BETWEEN_STEPS = (_WRITTEN_STEPS[1:] + _WRITTEN_STEPS[:-1]) / 2


def rounding_error(time: Number, step: Number) -> Number:
    """The most that six decimals and float32 move `time` by, up to a hundredth of `step`."""
    return array_module(time, step).minimum(_SIX_DECIMALS + _FLOAT32 * abs(time), step / 100)


def _snapping(find_target: Callable[..., Number]) -> Callable[..., Number]:
    """Turn a function that finds where its first argument belongs into one that moves it there."""

    @jax.jit
    def in_jax(value: Number, *others: Number) -> Number:
        shift = jax.lax.stop_gradient(find_target(value, *others) - value)
        return value + jnp.where(abs(shift) > _SNAP_TOLERANCE * abs(value), shift, 0.0)

    @functools.wraps(find_target)
    def move(value: Number, *others: Number) -> Real:
        if array_module(value, *others) is not np:
            # What is concrete under `jit` stays so, because methods read their sizes from it.
            with jax.ensure_compile_time_eval():
                return in_jax(value, *others)
        with np.errstate(all="ignore"):
            target = find_target(value, *others)
            moves = abs(target - value) > _SNAP_TOLERANCE * abs(value)
        return np.where(moves, target, value) if moves.any() else value

    return move  # type: ignore[return-value]


@_snapping
def exact_step(step: Number) -> Number:
    """The usual step, such as 1/252 or 7/365, of which `step` is a rounding, or else `step`."""
    xp = array_module(step)
    nearest = xp.searchsorted(_BETWEEN_STEPS, step)
    is_usual = abs(step - xp.take(_WRITTEN_STEPS, nearest)) <= _FLOAT32 * step
    return xp.where(is_usual, xp.take(_EXACT_STEPS, nearest), step)


def whole_steps(time: Real, step: Real, written_step: Real) -> Number:
    """`time` as one or more whole steps if it is that up to rounding, or else `time`.

    A multiple of the step as it was written counts too: 5 × 0.003968 is five steps of 1/252.
    """
    if written_step is not step:
        time = _recounted(time, written_step, step)
    return _recounted(time, step, step)


@_snapping
def _recounted(time: Number, unit: Number, step: Number) -> Number:
    """As many steps as `time` has of `unit`, where that is a whole number up to rounding."""
    xp = array_module(time, unit, step)
    count = xp.rint(time / unit)
    is_whole = (count >= 1) & (abs(time - count * unit) <= rounding_error(time, step))
    return xp.where(is_whole, count * step, time)


@_snapping
def _onto_regular(date: Number, maturity: Number, step: Number) -> Number:
    """`date` on the fixing that it is a rounding of, among those counted back from `maturity`."""
    xp = array_module(date, maturity, step)
    fixing = maturity - xp.rint((maturity - date) / step) * step
    near = abs(date - fixing) <= 2 * rounding_error(maturity, step)
    return xp.where(near & (date > 0) & (fixing > 0), fixing, date)


@_snapping
def _onto_listed(date: Number, times: Number, step: Number) -> Number:
    """`date` on the last of the future `times`, on their last axis, that it is a rounding of."""
    xp = array_module(date, times, step)
    near = abs(times - date[..., None]) <= 2 * rounding_error(date, step)[..., None]
    fixing = xp.where(near, times, 0.0).max(axis=-1)
    return xp.where(fixing > 0, fixing, date)


@_snapping
def _with_maturity(date: Number, written: Number, maturity: Number, step: Number) -> Number:
    """`date` at `maturity`, if it is a rounding of the maturity as that was `written`."""
    near = abs(date - written) <= 2 * rounding_error(written, step)
    return array_module(date, maturity).where(near, maturity, date)


def unrounded(trigger: Trigger, maturity: Number) -> tuple[Trigger, Number]:
    """The trigger and the maturity with the rounding taken out of their times."""
    if trigger.monitoring is None:
        return trigger, maturity
    written, monitoring = trigger.step, cast(Any, exact_step(trigger.step))
    step, changes = monitoring, {}
    if isinstance(trigger.monitoring, Fixings):
        monitoring = trigger.monitoring.altered(step=step)
        exact = _onto_listed(maturity, monitoring.times, step)
    else:
        exact = whole_steps(maturity, step, written)
    if isinstance(trigger, WindowTrigger):
        changes["window"] = whole_steps(trigger.window, step, written)
        changes["elapsed"] = whole_steps(trigger.elapsed, step, written)
    levels = dates_on_fixings(trigger.altered(monitoring=None), monitoring, maturity, exact)
    return levels.altered(monitoring=monitoring, **changes), exact


def unrounded_path(trigger: Trigger, times: Number) -> tuple[Trigger, Number]:
    """As `unrounded`, for the `times` at which a path is seen, the last of which is its end."""
    if trigger.monitoring is None or not times.shape[-1]:
        return trigger, times
    with jax.ensure_compile_time_eval():
        end = times[..., -1]
        trigger, exact = unrounded(trigger, end)
        seen = dates_on_fixings(
            Fixings.unchecked(times=times, step=None), trigger.monitoring, end, exact
        )
        # Two times that would meet on one fixing must still ascend.
        apart = (seen.times[..., 1:] > seen.times[..., :-1]).all(axis=-1, keepdims=True)
        return trigger, array_module(apart, times).where(apart, seen.times, times)


def dates_on_fixings(
    node: _Dated, monitoring: Any, written_maturity: Number, maturity: Number
) -> _Dated:
    """`node` with each date that is a rounding of a fixing, or of the maturity, moved onto it."""

    def move(date: Number, spec: Spec) -> Number:
        if not spec.date:
            return date
        is_listed = isinstance(monitoring, Fixings)
        with jax.ensure_compile_time_eval():
            written, exact, step = (
                x[..., None] if spec.axes else x
                for x in (written_maturity, maturity, monitoring.step if is_listed else monitoring)
            )
            date = _with_maturity(date, written, exact, step)
            if not is_listed:
                return _onto_regular(date, exact, step)
            times = monitoring.times[..., None, :] if spec.axes else monitoring.times
            return _onto_listed(date, times, step)

    return map_numbers(move, node)
