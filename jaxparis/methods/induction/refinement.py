"""One contract at a list of spots: its figures, and their errors from rougher solves.

A solve with longer steps measures the error in time, which Richardson's rule then removes. One on a
rougher mesh measures the error in the price. All solves, bumped or not, go through one loop.
"""

import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Program
from jaxparis.methods.induction import merging, pasting, shared_errors, today
from jaxparis.methods.induction.bumps import (
    Bump,
    Figures,
    bumps_for,
    differences,
    steps_for,
    truncations,
)
from jaxparis.methods.induction.layout import Layout, Resolution, credit_for
from jaxparis.methods.induction.rollback import Rollback
from jaxparis.methods.induction.runs import RunRollback
from jaxparis.methods.induction.sizes import Sizes, fits, smoothed
from jaxparis.methods.sensitivities import ALL_GREEKS, SECOND_ORDER, moved, unit_greeks
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.loops import differentiated_as, repeat, when
from jaxparis.numerics.perturbation import frozen, mapped_with_inputs, motion
from jaxparis.numerics.pytree import Real

_FINE, _LONG = Resolution(False, False), Resolution(True, False)
_LEFT_IN_TIME, _UNEXTRAPOLATED, _LEFT_IN_PRICE = 0.3, 0.6, 1.0
"""Each error, as a share of the change that its rougher solve makes."""
_SURFACE_ERROR_FACTOR = 2.5
_FINEST_MOVE = 0.1
"""In deviations over the life: about the distance between two nodes."""
_DIFFERENCE_ERROR = 1e-7
"""What a central difference of smooth prices may miss, as a share of the stake."""


class Estimates(NamedTuple):
    """The price and the Greeks at each spot, their `errors`, and whether the static sizes held."""

    figures: Figures
    errors: Figures
    fits: jax.Array


def solved(
    terms: Any,
    market: Any,
    spots: jax.Array,
    bends: jax.Array | None = None,
    *,
    sizes: Sizes,
    names: tuple[str, ...],
    shared: bool,
    asked: jax.Array | None = None,
) -> Estimates:
    """Unless the solve is `shared`, there is one spot, and it is the market's.

    Where a party has a right, derivatives are those of a solve in which its boundary is smooth.
    """
    inputs = terms, market, spots, bends, asked
    plain: Callable[..., Estimates] = functools.partial(_at_spots, sizes, names, shared)
    program = terms.program(market)
    if not program.has_choices:
        return plain(*inputs)
    plain = mapped_with_inputs(plain)

    def twin(*inputs: Any) -> Estimates:
        found = plain(*frozen(inputs))
        smooth = _at_spots(smoothed(sizes, program.clocks), names, shared, *inputs)
        lacking = pasting.unknown_curvature(*inputs[:2])
        figures = {x: y + motion(smooth.figures[x]) + lacking for x, y in found.figures.items()}
        return found._replace(figures=figures)

    return differentiated_as(twin, plain)(*inputs)


def _at_spots(
    sizes: Sizes,
    names: tuple[str, ...],
    shared: bool,
    terms: Any,
    market: Any,
    spots: jax.Array,
    bends: jax.Array | None,
    asked: jax.Array | None,
) -> Estimates:
    if market.has_surface:  # No mesh follows one quote's effect, where quotes are dense.
        deviation = jnp.sqrt(market.typical_variance(terms.maturity))
        market = market.altered(vol=market.fitted().vol.moving_smoothly(_FINEST_MOVE * deviation))
    program = terms.program(market.localized())
    zeros = dict.fromkeys(("price", *names), jnp.zeros(len(spots)))
    nothing = Estimates(zeros, zeros, jnp.zeros(len(spots), bool))
    layout = functools.partial(Layout.of, program, sizes, shared=shared, bends=bends)

    def solve(spot: jax.Array) -> Estimates:
        return _on_layout(program, market, spots, layout(spot), names, asked)

    if len(spots) == 0:
        return nothing
    if len(spots) == 1 or sizes.in_a_row:
        return solve(spots[0])

    # A mesh that drifts serves just one spot. Those that only repeat the last need none.
    distinct = 1 + jnp.max(np.arange(1, len(spots)) * (spots[1:] != spots[:-1]))
    count = jnp.where(layout(spots[0]).grading.drifts, distinct, 1)

    def take(state: tuple[jax.Array, Estimates]) -> tuple[jax.Array, Estimates]:
        keep = functools.partial(jnp.where, np.arange(len(spots)) >= state[0])
        return state[0] + 1, jax.tree.map(keep, solve(spots[state[0]]), state[1])

    first = jnp.int32(0), nothing
    return repeat(take, first, until=lambda x: x[0] >= count, most=len(spots), recomputes=True)[1]


def odds(
    terms: Any, market: Any, spots: jax.Array, sizes: Sizes, names: tuple[str, ...]
) -> Figures:
    """Those of `events.Values` at the market's spot. They are NaN if the sizes are too small.

    "marked" has an entry for each of the program's dates, and takes a solve for each.
    """
    program = terms.program(market.localized())
    rollback = Rollback(program, Layout.of(program, sizes, spots[0], shared=False), _FINE)

    def solve(marked: Real) -> Figures:
        own = copy.copy(rollback)
        own.marked = marked
        values = own.back_to(own.at_maturity(names), 0.0).values
        found = today.decided(own, today.read(own, values, spots), values, spots, 0.0).odds
        does_fit = fits(program.clocks, program.maturity, sizes)
        return {name: jnp.where(does_fit, x[0, 0], jnp.nan) for name, x in found.items()}

    if "marked" not in names:
        return solve(-1.0)
    found = jax.lax.map(solve, program.dates)
    return {name: x if name == "marked" else x[0] for name, x in found.items()}


def _on_layout(
    program: Program,
    market: Any,
    spots: jax.Array,
    layout: Layout,
    names: tuple[str, ...],
    asked: jax.Array | None,
) -> Estimates:
    sizes, steps = layout.sizes, steps_for(program, market.spot, layout.sizes.rate_bump)
    bumps, in_time = bumps_for(names, market), (_FINE, _LONG) if sizes.repeats_in_time else (_FINE,)
    rough = Resolution(sizes.repeats_in_time, True)
    runs = [*itertools.product(bumps, in_time), (Bump(), rough)]
    # Two solves may agree by chance at a spot, but not on both sides of it as well.
    near = layout.around(program, spots)

    def solve(run: tuple[Bump, Resolution]) -> tuple[Figures, jax.Array]:
        bumped = program if len(bumps) == 1 else _bumped(program.contract, market, run[0], steps)
        rollback = (RunRollback if sizes.in_a_row else Rollback)(
            bumped, layout.following(bumped, run[1]), run[1]
        )
        progress = rollback.back_to(rollback.at_maturity(), 0.0)
        found = today.figures(rollback, progress, near.ravel(), names)
        return jax.tree.map(
            lambda x: x.reshape(x.shape[:-1] + near.shape), found
        ), progress.time <= 1e-9

    every, is_done = _each_needed(solve, runs, market, asked)
    weight = sizes.extrapolates * layout.richardson_weight()
    if sizes.extrapolates_boundary:
        every = _at_boundary(every, weight)
    found = {run: {name: x[i] for name, x in every.items()} for i, run in enumerate(runs)}
    fine, long = (
        differences({x: found[x, y] for x in bumps}, steps, names) for y in (_FINE, in_time[-1])
    )
    figures = {name: (x + weight * (x - long[name]))[0] for name, x in fine.items()}

    def change(one: jax.Array, other: jax.Array) -> jax.Array:
        return frozen(abs(one - other).max(0))

    share = _LEFT_IN_TIME if sizes.extrapolates else _UNEXTRAPOLATED
    in_price = {
        x: change(y, found[Bump(), in_time[-1]][x]) for x, y in found[Bump(), rough].items()
    }
    if market.has_surface:  # Every mesh reads a rough local vol only at its own nodes.
        in_price = {name: _SURFACE_ERROR_FACTOR * x for name, x in in_price.items()}
    unseen = frozen(shared_errors.shared_error(program, layout, spots) + every["state_error"][0, 0])
    if merging.is_corrected(sizes, program.clocks):
        correction, noise = merging.correction(program, layout, spots)
        figures |= {name: x + correction.get(name, 0.0) for name, x in figures.items()}
        unseen += noise
    error = (
        share * change(fine["price"], long["price"]) + _LEFT_IN_PRICE * in_price["price"] + unseen
    )
    errors, units = {"price": error}, unit_greeks(program.contract, market.altered(spot=spots))
    for name in names:
        order = 2 if name in SECOND_ORDER or name == "theta" else 1
        own = 1.5 * share * change(fine[name], long[name]) + in_price.get(name, 0.0)
        floor = (
            error
            if name in in_price
            else 3 * error + _DIFFERENCE_ERROR * frozen(program.contract.scale(spots))
        )
        errors[name] = own + floor * units[name] * order**2
    if "vanna" in names:
        errors["vanna"] += in_price["delta"] * units["vega"]
    if program.has_choices:
        for name, x in truncations({x: found[x, _FINE] for x in bumps}, steps, names).items():
            # Volga's is a difference of two bends, which may agree by chance at one spot.
            errors[name] += jnp.maximum(x[0], x.mean(0)) if name == "volga" else x[0]
    if credit_for(program).has_equity:  # Where a spread ends, the price saws as it passes nodes.
        for name, way in (("vega", "vol"), ("rho", "rate")):
            if name in names:
                errors[name] += in_price["price"] / steps[way]
    if program.is_never_negative:
        figures["price"] = clip_round_off(figures["price"])
    does_fit = fits(program.clocks, program.maturity, sizes) & is_done.all()
    return Estimates(figures, errors, jnp.broadcast_to(does_fit, spots.shape))


def _at_boundary(every: Figures, weight: Real) -> Figures:
    """Beside today's boundary, each pair of a fine and a long run takes their joint figures."""
    every = every.copy()
    margins = every.pop("margin")
    pairs = jax.vmap(pasting.extrapolated, (0, 0, None))
    slopes, holds = pairs(margins[:-1:2], margins[1:-1:2], weight)
    for name, x in zip(today.SPOT_JET, slopes, strict=False):
        joint = jnp.where(holds.repeat(2, 0), x.repeat(2, 0), every[name][:-1])
        every[name] = every[name].at[:-1].set(joint)
    return every


def _each_needed(
    solve: Callable[[Any], Any], runs: list[Any], market: Any, asked: jax.Array | None
) -> Any:
    """The results of all `runs`. One that no `asked` Greek needs is not solved."""
    stacked = jax.tree.map(lambda *x: np.array(x), *runs)
    if asked is None:
        return jax.lax.map(solve, stacked)
    needs = np.array([[bump in bumps_for((x,), market) for x in ALL_GREEKS] for bump, _ in runs])
    is_needed, solve = needs.all(1) | (needs @ asked > 0), jax.jit(solve)

    def take(last: Any, run: Any) -> tuple[Any, Any]:
        found = when(run[0], lambda _: solve(run[1]), last)
        return found, found

    shapes = jax.eval_shape(solve, jax.tree.map(lambda x: x[0], stacked))
    return jax.lax.scan(take, jax.tree.map(jnp.zeros_like, shapes), (is_needed, stacked))[1]


def _bumped(terms: Any, market: Any, bump: Bump, steps: Figures) -> Program:
    shifts = {way: count * steps[way] for way, count in bump._asdict().items()}
    shifts["vol"] += shifts.pop("wide")
    if not market.has_surface:
        del shifts["spot"], shifts["time"]
    terms, market = moved(terms, market, shifts)
    return terms.program(market.localized())
