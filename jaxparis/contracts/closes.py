"""New closes matched to a contract's calendar: the date of each, and whether it is a fixing."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Contract
from jaxparis.contracts.rounding import exact_step, rounding_error
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.contracts.watch import AnyWatch
from jaxparis.execution.kernels import bounded_jit
from jaxparis.numerics.pytree import Number, Numbers, Real, batch_shape
from jaxparis.numerics.rules import POSITIVE, Condition, as_floats, enforce


class Closes(NamedTuple):
    """Closes with their dates. The first three fields have time on a last axis."""

    prices: Number
    """In the batch shape of the clock, which sees those that are `counted`."""
    times: Number
    counted: Real
    passed: Real
    """The date of the last close, or NaN where traced dates are bad."""
    positive: Number
    """False where traced prices are bad."""

    @property
    def size(self) -> int:
        return self.prices.shape[-1]

    @property
    def valid(self) -> Number:
        return self.positive & ~jnp.isnan(self.passed)

    def nan_if_invalid(self, amount: Number) -> Number:
        """`amount`, or NaN where a price is bad: that is how a contract with no clock shows it."""
        with jax.ensure_compile_time_eval():
            return jnp.where(self.positive, amount, jnp.nan)


def dated_closes(
    contract: Contract,
    maturity: Number,
    watch: AnyWatch | None,
    closes: Numbers,
    spacing: Numbers | None,
) -> Closes:
    """Date the arguments of `advance`, and raise a ValueError for any concrete one that is bad."""
    closes = as_floats(closes, "closes")
    closes = closes if closes.ndim else closes[None]
    has_fixings = watch is not None and not watch.is_continuous
    if spacing is None and not has_fixings:
        spacing = 1 / TRADING_DAYS
    spacing = None if spacing is None else as_floats(spacing, "spacing")
    _check_shapes(batch_shape(contract), closes, spacing)
    size = closes.shape[-1]
    # Dates stay concrete under `jit` if they were, so that methods can still read their sizes.
    with jax.ensure_compile_time_eval():
        positive = _require("closes", POSITIVE.wording, POSITIVE.holds(closes), closes).all(axis=-1)
        if not size:
            return Closes(closes, closes, True, 0.0, positive)
        counted = np.ones(size, bool)
        if spacing is not None:
            times, fits = spaced_times(maturity, spacing, size)
        elif watch is not None:
            times, fits = _next_fixings(watch, maturity, size)
        passed = times[..., -1]
        if watch is not None and has_fixings and spacing is not None:
            times, counted, is_one_to_one = _fixings_among(watch, maturity, times)  # type: ignore[assignment]
            passed, fits = jnp.maximum(passed, times[..., -1]), fits & is_one_to_one
        passed = jnp.where(fits, passed, jnp.nan)
    clock_shape = () if watch is None else batch_shape(watch)
    shape = np.broadcast_shapes((*clock_shape, size), closes.shape, times.shape)
    return Closes(jnp.broadcast_to(closes, shape), times, counted, passed, positive)


def spaced_times(maturity: Number, spacing: Number, size: int) -> tuple[Number, Number]:
    """The dates of `size` closes that are `spacing` apart, and whether all are within the life."""
    positive = _require("spacing", POSITIVE.wording, POSITIVE.holds(spacing), spacing)
    lengths = exact_step(spacing) * np.ones(size)
    times, end = lengths.cumsum(axis=-1), maturity[..., None]
    times = jnp.where(abs(times - end) <= rounding_error(end, lengths), end, times)
    wording = f"no earlier than the last of the closes ({size})"
    in_life = _require("maturity", wording, times[..., -1] <= maturity, maturity)
    return times, in_life & jnp.atleast_1d(positive).all(axis=-1)


def _next_fixings(watch: AnyWatch, maturity: Number, size: int) -> tuple[Number, Number]:
    count = watch.fixing_count(maturity)
    enough = _require(
        "fixings_left", f"at least the number of closes ({size})", count >= size, count
    )
    return watch.fixing_times(maturity, size)[0], enough


def _fixings_among(
    watch: AnyWatch, maturity: Number, times: Number
) -> tuple[Number, Number, Number]:
    """Match each fixing to the first of the closes at `times` that is not before it.

    It returns the times with a fixing's own in place of its close's, which closes have a fixing,
    and whether none has two.
    """
    # One fixing more than there are closes is enough to show that two share a close.
    fixings, exists = watch.fixing_times(maturity, times.shape[-1] + 1)
    reach = times + rounding_error(times, watch.clock.step[..., None])
    taken, latest = _last_reached(jnp.where(exists, fixings, jnp.inf), reach)
    new = jnp.diff(taken, prepend=0)
    wording = "at most 1: give a close for every fixing, with a shorter spacing"
    is_one_to_one = _require("fixings_per_close", wording, new <= 1, new)
    return jnp.where(new > 0, latest, times), new > 0, is_one_to_one.all(axis=-1)


@bounded_jit()
@functools.partial(jnp.vectorize, signature="(n),(m)->(m),(m)")
def _last_reached(fixings: Number, times: Number) -> tuple[Number, Number]:
    """How many of `fixings` lie at or before each of `times`, and the last that does."""
    count = jnp.searchsorted(fixings, times, side="right")
    return count, fixings[count - 1]


def _require(name: str, wording: str, holds: Number, values: Number) -> Number:
    enforce("advance", Condition(name, wording, holds, values))
    return holds


def _check_shapes(shape: tuple[int, ...], closes: Number, spacing: Any) -> None:
    if np.shape(spacing)[-1:] not in ((), (1,), closes.shape[-1:]):
        raise ValueError(
            f"spacing has shape {spacing.shape}: its last axis is time, and must have one "
            f"length or one for each of the closes ({closes.shape[-1]})"
        )
    for name, values in (("closes", closes), ("spacing", spacing)):
        try:
            shape = np.broadcast_shapes(shape, np.shape(values)[:-1])
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape}: its last axis is time, and the others must "
                f"broadcast with the contract's {shape}"
            ) from None
