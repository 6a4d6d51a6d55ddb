"""An option's rollback in any model, saved on many dates for every state of its clock."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.methods.induction.automata import Automaton
from jaxparis.methods.induction.chain import parasian as chain_parasian
from jaxparis.methods.induction.chain import parisian as chain_parisian
from jaxparis.methods.induction.chain.generator import Generator
from jaxparis.methods.induction.chain.march import Vanilla
from jaxparis.methods.induction.chain.scales import laid_out
from jaxparis.methods.induction.chain.stepper import EqualSteps
from jaxparis.methods.induction.chain.variances import VarianceAxis
from jaxparis.methods.induction.dated import Rollback
from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.march import touch_surface, vanilla_surface
from jaxparis.methods.induction.grids.parasian import parasian_running
from jaxparis.methods.induction.grids.parisian import parisian_running
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.induction.grids.stepper import Diffusion
from jaxparis.methods.induction.grids.timeline import Resolution, Running
from jaxparis.methods.induction.meshes import has_window
from jaxparis.numerics.chebyshev import chebyshev
from jaxparis.numerics.perturbation import frozen

CELLS, VARIANCES, CLOCK_ROWS = 256, 14, 25
_MODEL_CELLS = 160
_RESOLUTION = Resolution(steps=32, clock_steps=16, parts=2)
_NEAREST = 0.1
"""The first row has this share of its range, to the fourth power, left on the clock."""
_MARGIN = 4e-4
"""The rows stay this share of the life short of a clock that cannot fill, where values jump."""


class Slices(NamedTuple):
    """`values[date, column, variance, price]` just after each date, discounted to today.

    A clock on fixings has a column for each state, and a continuous `Touch` has one. A continuous
    window has the `CLOCK_ROWS` of `clock_row`, and then one for a clock that can no longer fire.
    The last column is without the trigger.

    With jumps, `covariation` takes values to their covariance with the price, per year and over
    its square. It leaves out the part of a stochastic variance.
    """

    prices: jax.Array
    values: jax.Array
    variances: jax.Array | None = None
    covariation: jax.Array | None = None


def slices(
    terms: Terms, market: Any, times: jax.Array, *, clock: Automaton | None, fixings: int
) -> Slices:
    """One option on the ascending `times`. A `clock` has room for so many `fixings`."""
    terms, market = jax.tree.map(jnp.asarray, (terms, market))
    saved = _in_diffusion if market.is_diffusion else _in_model
    found = saved(terms, market.localized(), jnp.minimum(times, terms.maturity), clock, fixings)
    return found._replace(values=found.values.astype(jnp.float32))


def _in_diffusion(
    terms: Terms, market: Any, times: jax.Array, clock: Automaton | None, fixings: int
) -> Slices:
    problem = Problem(terms, market, layout.grids(terms, market, CELLS // 2)[1])
    if clock is not None:
        rollback = Rollback.of(Diffusion(problem), _RESOLUTION, fixings, stops=times)
        return Slices(problem.prices, rollback.saved(clock, times))
    vanilla = vanilla_surface(problem, _RESOLUTION)
    if has_window(terms):
        if terms.watch.clock.resets:
            running = parisian_running(problem, vanilla, _RESOLUTION)
        else:  # Its values jump where a clock needs all the life left, and more steps follow that.
            running = parasian_running(problem, vanilla, _RESOLUTION._replace(steps=96))
        values = _by_row(problem, running, vanilla.at, times)
    else:
        live = [] if terms.watch is None else [touch_surface(problem, vanilla)]
        values = jnp.stack([surface.at(times) for surface in (*live, vanilla)], axis=1)
    return Slices(problem.prices, values[:, :, None])


def _in_model(
    terms: Terms, market: Any, times: jax.Array, clock: Automaton | None, fixings: int
) -> Slices:
    (jumps, (_, prices)), axis = laid_out(terms, market, _MODEL_CELLS // 2), None
    if market.variance_process is not None:
        nodes, slopes = map(jnp.asarray, chebyshev(VARIANCES))
        axis = VarianceAxis.of(market.variance_process, terms.maturity, nodes, slopes)
    generator = Generator.of(Problem(terms, market, prices), jumps, axis)
    if has_window(terms):
        vanilla, resets = Vanilla.of(generator, _RESOLUTION), terms.watch.clock.resets
        running = chain_parisian.parisian_running if resets else chain_parasian.parasian_running
        at = running(generator, vanilla, _RESOLUTION)
        values = _by_row(generator.problem, at, vanilla.at, times)
    else:
        rollback = Rollback.of(EqualSteps(generator), _RESOLUTION, fixings, stops=times)
        values = rollback.saved(clock, times)
    moves = generator.along_prices * (prices - prices[:, None]) / prices[:, None] ** 2
    covariation = None if jumps is None else moves - jnp.diag(moves.sum(1))
    return Slices(prices, values, None if axis is None else axis.variances, covariation)


def _by_row(
    problem: Problem, running: Running, whole: Callable[[jax.Array], jax.Array], times: jax.Array
) -> jax.Array:
    """The columns of a continuous window on each date."""
    fine = np.linspace(_NEAREST, 1, 4097) ** 4
    shares = np.interp(np.arange(CLOCK_ROWS), _row_of(fine, np), fine)

    def columns(time: jax.Array) -> jax.Array:
        least, most = _clock_range(problem.terms, time)
        rows = jax.vmap(running, (None, 0))(time, least + shares * (most - least))
        vanilla = whole(time)[None]
        return jnp.concatenate([rows, problem.unfired(vanilla), vanilla]).astype(jnp.float32)

    return jax.lax.map(columns, times)


def clock_row(terms: Terms, time: jax.Array, left: jax.Array) -> jax.Array:
    """Where among the rows a continuous clock lies that has so much time `left`.

    They crowd at both ends, where values move as a root of the distance.
    """
    least, most = _clock_range(terms, time)
    share = jnp.clip((left - least) / jnp.where(most > least, most - least, 1.0), 0.0, 1.0)
    return _row_of(frozen(share), jnp)


def _row_of(share: Any, xp: ModuleType) -> Any:
    from_full = xp.maximum(xp.sqrt(xp.sqrt(share)) - _NEAREST, 0.0) / (1 - _NEAREST)
    return (3 * from_full + 1 - xp.sqrt(1 - share)) / 4 * (CLOCK_ROWS - 1)


def _clock_range(terms: Terms, time: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least and the most time that a clock which can still fire may have left by then."""
    clock = terms.watch.clock
    most = jnp.minimum(clock.time_left(False), (terms.maturity - time) * (1 - _MARGIN))
    return jnp.clip(clock.time_left(True) - time, 0.0, most), most
