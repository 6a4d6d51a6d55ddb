"""`simulate`: paths of the price, and of a trigger's clock."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.rounding import unrounded_path
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo import MAX_CHUNK, MAX_PATHS, dynamics
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import in_blocks, sample
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, Timeline, check_steps
from jaxparis.numerics.autodiff import entrywise
from jaxparis.numerics.batching import each
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.lists import ascending
from jaxparis.numerics.pytree import Node, Number, batch_shape, number, sanitized
from jaxparis.numerics.rules import NON_NEGATIVE, check_count, is_traced

__all__ = ["Paths", "simulate"]

MAX_VALUES = 2**29
"""The most numbers in one array of results: 4 GiB."""


class Paths(NamedTuple):
    """Simulated paths. Arrays have the batch's axes, then paths, then `times`.

    `clock` is in years, with each fixing counting for one step. `trigger_time` has no axis of
    times, and is infinite where the trigger never fired. Fields that do not apply are None.
    """

    times: Number
    spot: Number
    clock: Number = None
    triggered: Number = None
    trigger_time: Number = None
    variance: Number = None


class _Simulation(Node):
    market: Any
    watch: Any
    times: Number = number(NON_NEGATIVE, axes=1)

    def conditions(self) -> Any:
        yield ascending("times", self.times)

    def timeline(self, step: float | None) -> Timeline:
        return Timeline.of(self.times[..., -1], self.watch, self.market, step)


_Simulation.__name__ = "simulate"


def simulate(
    market: Market,
    times: Number,
    *,
    key: Any = 0,
    paths: int = 1000,
    trigger: Trigger | None = None,
    step: float | None = None,
    chunk: int | None = None,
) -> Paths:
    """Independent paths under the market's own drift, seen at ascending `times`.

    A `trigger` is watched between those times too, with the last as its maturity. `step` is the
    longest time step, and `chunk` how many paths are drawn at once. A path depends on the key and
    on its own index, and not on `paths`, on `chunk` or on the devices.
    """
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    if not market.can_simulate:
        raise ValueError(f"{type(market).__name__} cannot be simulated: it must define step")
    if not isinstance(trigger, Trigger | None) or isinstance(trigger, SoftBarrier):
        raise ValueError(
            f"trigger must be a trigger with a clock, such as Parisian, not {trigger!r}"
        )
    simulation = _Simulation(market, None if trigger is None else Watch.of(trigger), times)
    if trigger is not None:
        trigger, times = unrounded_path(trigger, simulation.times)
        simulation = simulation.altered(watch=Watch.of(trigger), times=times)
    check_count("the number of times", simulation.times.shape[-1], MAX_STEPS)
    check_sizes(paths, chunk, step, (*batch_shape(simulation), simulation.times.shape[-1]))
    if not is_traced(simulation):
        with jax.ensure_compile_time_eval():
            check_steps(_most_steps(simulation, step))
    return _simulate(simulation, key_words(key), paths, step, chunk)


def check_sizes(paths: int, chunk: int | None, step: Any, per_path: tuple[int, ...]) -> None:
    """Raise a ValueError for bad sizes, or for results too large to hold."""
    check_count("paths", paths, MAX_PATHS)
    if chunk is not None:
        check_count("chunk", chunk, MAX_CHUNK)
    dynamics.check_step("step", step)
    if (values := int(paths) * math.prod(per_path)) > MAX_VALUES:
        raise ValueError(
            f"a result holds at most {MAX_VALUES:,} numbers, and this one would have {values:,}: "
            "take fewer paths at a time, each time with a new key"
        )


def in_years(watch: Watch, clock: Number) -> Number:
    """A sampled clock in years."""
    return clock if watch.is_continuous else clock.astype(float) * watch.clock.step


@functools.partial(jax.jit, static_argnames="step")
def _most_steps(simulation: _Simulation, step: float | None) -> Number:
    return simulation.timeline(step).bound().max(initial=0)


@functools.partial(jax.jit, static_argnames=("paths", "step", "chunk"))
def _simulate(
    simulation: _Simulation, words: Number, paths: int, step: float | None, chunk: int | None
) -> Paths:
    def one(words: Number, simulation: _Simulation) -> Paths:
        simulation, valid = sanitized(simulation)
        market, watch, times = simulation.market, simulation.watch, simulation.times
        line = simulation.timeline(step)
        unit = jnp.where(valid & (line.bound() <= MAX_STEPS), 1.0, jnp.nan)

        def block(indices: Number) -> Paths:
            seen, fired_at = sample(watch, market, line, times, Noise(words, indices))
            variance = None if seen.variance is None else unit * seen.variance.T
            found = Paths(None, unit * market.spot * jnp.exp(seen.log_price.T), variance=variance)
            if watch is None:
                return found
            return found._replace(clock=unit * in_years(watch, seen.clock.T), trigger_time=fired_at)

        return in_blocks(block, 0, paths, chunk)

    found = each(functools.partial(entrywise(one), words), simulation)
    if found.trigger_time is not None:
        fired = found.trigger_time[..., None] <= simulation.times[..., None, :] + ROUND_OFF
        found = found._replace(triggered=fired)
    return found._replace(times=simulation.times)
