"""`simulate`: paths of the price, and of a trigger's clock."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxparis.contracts.rounding import unrounded_path
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.triggers import Touch, Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo import MAX_CHUNK, MAX_PATHS, dynamics
from jaxparis.methods.monte_carlo.followers import Follower, most_steps
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import in_blocks, sample
from jaxparis.methods.monte_carlo.timeline import MAX_STEPS, PathTimeline, check_steps
from jaxparis.numerics.autodiff import entrywise
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.lists import ascending
from jaxparis.numerics.pytree import (
    Floats,
    Node,
    Number,
    Numbers,
    batch_shape,
    number,
    sanitized,
    static,
)
from jaxparis.numerics.rules import NON_NEGATIVE, Condition, check_count, is_traced
from jaxparis.numerics.undefined import any_number, nan_unless

__all__ = ["Paths", "simulate"]

MAX_VALUES = 2**29
"""The most numbers in one array of results: 4 GiB."""


class Paths(NamedTuple):
    """Simulated paths. Arrays have the batch's axes, then paths, then `times`.

    `clock` is in years, with each fixing counting for one step. `trigger_time` has no axis of
    times, and is infinite where the trigger never fired. Fields that do not apply are None.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.simulate(market, [0.5, 1.0], paths=64).spot.shape
    (64, 2)
    """

    times: Any
    spot: Any
    clock: Number | None = None
    triggered: Number | None = None
    trigger_time: Number | None = None
    variance: Number | None = None


class _Simulation(Node):
    market: Market
    watches: tuple[Watch, ...]
    times: Floats = number(NON_NEGATIVE, axes=1)
    step: float | None = static()
    same_prices: bool = static()

    def conditions(self) -> Iterator[Condition]:
        yield ascending("times", self.times)

    def followers(self) -> list[Follower]:
        """One for each trigger, or one for the price alone if there is none. They broadcast."""
        return [
            Follower(watch, PathTimeline.of(self.times[..., -1], watch, self.market, self.step))
            for watch in self.watches or [None]
        ]

    def base(self) -> PathTimeline | None:
        """For `same_prices`: time steps that do not depend on the triggers, and suit any."""
        if not self.same_prices:
            return None
        anywhere = Watch.of(Touch(above=1.0))
        return PathTimeline.of(self.times[..., -1], anywhere, self.market, self.step)


_Simulation.__name__ = "simulate"


def simulate(
    market: Market,
    times: Numbers,
    *,
    key: ArrayLike = 0,
    paths: int = 1000,
    trigger: Trigger | Sequence[Trigger] | None = None,
    step: float | None = None,
    chunk: int | None = None,
    same_prices: bool = False,
) -> Paths:
    """Independent paths under the market's own drift.

    A path depends on the key and on its own index, and not on `paths`, `chunk` or the devices.

    Args:
        market: any that can be simulated.
        times: the ascending years on which the paths are seen.
        key: a seed or a JAX key.
        paths: how many.
        trigger: watched between those times too, with the last as its maturity. A list of them is
            watched on the same paths, and their results have a first axis for it.
        step: the longest time step, in years.
        chunk: how many paths are drawn at once.
        same_prices: whether the prices at `times` are the same whatever the trigger. They are then
            drawn first, and a trigger is watched on Brownian bridges between them.

    >>> import jaxparis as jp
    >>> triggers = [jp.Touch(above=110), jp.Parisian(0.1, above=110)]
    >>> found = jp.simulate(jp.BlackScholes(100, 0.2, 0.0), [0.5, 1], paths=64, trigger=triggers)
    >>> found.spot.shape, found.triggered.shape
    ((64, 2), (2, 64, 2))
    """
    if not isinstance(market, Market):
        raise ValueError(f"market must be a market such as BlackScholes, not {market!r}")
    if not market.can_simulate:
        raise ValueError(f"{type(market).__name__} cannot be simulated: it must define step")
    is_list = isinstance(trigger, list | tuple)
    triggers: Any = (
        trigger if isinstance(trigger, list | tuple) else [trigger] * (trigger is not None)
    )
    if not all(isinstance(x, Trigger) and not isinstance(x, SoftBarrier) for x in triggers):
        raise ValueError(
            f"trigger must be a trigger with a clock, such as Parisian, or a list, not {trigger!r}"
        )
    simulation = _Simulation(market, tuple(map(Watch.of, triggers)), times, step, bool(same_prices))
    times, watches = simulation.times, []
    for written in triggers:
        exact, times = unrounded_path(written, times)
        watches.append(Watch.of(exact))
    simulation = simulation.altered(watches=tuple(watches), times=times)
    check_count("the number of times", simulation.times.shape[-1], MAX_STEPS)
    check_sizes(paths, chunk, step, (*batch_shape(simulation), len(watches) or 1, times.shape[-1]))
    if not is_traced(simulation):
        with jax.ensure_compile_time_eval():
            check_steps(_most_steps(simulation))
    return _simulate(simulation, key_words(key), paths, chunk, is_list)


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


@bounded_jit()
def _most_steps(simulation: _Simulation) -> jax.Array:
    return most_steps(simulation.followers()).max(initial=0)


@bounded_jit("paths", "chunk", "is_list")
def _simulate(
    simulation: _Simulation, words: jax.Array, paths: int, chunk: int | None, is_list: bool
) -> Paths:
    def one(words: jax.Array, simulation: _Simulation) -> tuple[Paths, list[Paths]]:
        given, (simulation, valid) = any_number(simulation), sanitized(simulation)
        market, followers, base = simulation.market, simulation.followers(), simulation.base()
        unit = nan_unless(valid & (most_steps(followers) <= MAX_STEPS), 1.0, given)

        def block(indices: jax.Array) -> tuple[Paths, list[Paths]]:
            noise = Noise(words, indices)
            seen, tracks = sample(followers, market, simulation.times, noise, base=base)
            variance = None if seen.variance is None else unit * seen.variance.T
            clocks = [
                Paths(None, None, unit * in_years(watch, x.clocks[0].T), trigger_time=x.fired_at)
                for watch, x in zip(simulation.watches, tracks, strict=False)
            ]
            spots = unit * market.spot * jnp.exp(seen.log_price.T)
            return Paths(None, spots, variance=variance), clocks

        return in_blocks(block, 0, paths, chunk)

    found, clocks = each(functools.partial(entrywise(one), words), simulation)
    if clocks:
        own = jax.tree.map(lambda *x: jnp.stack(x), *clocks) if is_list else clocks[0]
        fired = own.trigger_time[..., None] <= simulation.times[..., None, :] + ROUND_OFF
        found = own._replace(spot=found.spot, variance=found.variance, triggered=fired)
    return found._replace(times=simulation.times)
