"""What a boundary of early exercise adds to the errors, since on a mesh it must sit on a node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.methods.induction.grids import layout
from jaxparis.methods.induction.grids.problem import Problem
from jaxparis.methods.sensitivities import SECOND_ORDER
from jaxparis.numerics.autodiff import Jet
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Number

PLAY, BEND_SHARE, PLAY_DECAY = 0.5, 1 / 24, 1.2
"""The share of its cell by which a boundary is off, the share of the value's bend over that cell
which is lost, and how fast both fade for each deviation away from it.
`benchmarks/error_constants.py` fits them."""
SHARES = {"delta": 1 / 8, "gamma": 0.03, "vega": 0.05, "rho": 0.07, "vanna": 1.2}
"""A Greek errs by this share of the play, in deviations, times its size by itself and by gamma."""
DOUBT = 1.75
"""An exercised spot within this many cells of a node that is held may be on the wrong side."""
HELD_SHARE = 0.015
"""The share of that doubt which is left for a spot beside it that is held."""


class Boundary(NamedTuple):
    """How the nearest boundary bears on each spot.

    It is off by about the `play`, and does not move in a tangent. The slopes of the `probe` in the
    vol and the rate are about what that costs vega and rho. Where the spot may be on the wrong side
    of it, gamma may be off by its whole `jump` there.
    """

    play: jax.Array
    probe: jax.Array
    jump: jax.Array

    def errors(
        self, greeks: dict[str, Number], gamma: Number, units: dict[str, jax.Array]
    ) -> dict[str, jax.Array]:
        """What it adds to the errors of these Greeks, but for the `probe`."""
        offset, found = self.play * units["delta"], {}
        for name, greek in greeks.items():
            per_gamma = units[name] / units["gamma"]
            size = abs(gamma) * per_gamma + (name != "delta") * abs(greek)
            across = (
                2 * self.jump * per_gamma * (1.0 if name in (*SECOND_ORDER, "theta") else offset)
            )
            found[name] = SHARES.get(name, 0.0) * offset * size + across
        return found


def near_boundary(
    problem: Problem,
    values: jax.Array,
    exercised: jax.Array,
    reading: Jet,
    spots: jax.Array,
    pays: jax.Array,
) -> tuple[jax.Array, Boundary]:
    """The error of the price at each spot, and its `Boundary`.

    `values` and `exercised` are at the nodes, with the trigger live and without it. `pays` says in
    which of those two, if any, each spot is exercised.
    """
    problem, spots = frozen((problem, spots))
    prices, deviation = problem.prices, layout.deviation(problem.terms, problem.market)
    cells, nodes = jnp.diff(prices)[1:], prices[1:-1]
    is_edge = exercised[:, :-2] != exercised[:, 2:]
    is_edge = is_edge.at[:, jnp.array([0, -1])].set(False)  # The end cells are wide, and linear.
    if problem.terms.watch is not None and problem.terms.watch.is_continuous:
        on = problem.regions(0.0)[0]  # An edge at a barrier is exact.
        is_edge &= ~(on[:-2] | on[1:-1] | on[2:])
    gammas = is_edge * abs(jnp.diff(jnp.diff(frozen(values)) / jnp.diff(prices))) / cells
    nearness = jnp.exp(-PLAY_DECAY * abs(jnp.log(spots[:, None] / nodes)) / deviation)
    error = BEND_SHARE * jnp.max(gammas.max(0) * cells**2 * nearness, axis=-1)
    play = PLAY * spots * jnp.max(is_edge.any(0) * cells / nodes * nearness, axis=-1)
    # A spot in doubt might have the Greeks of the first node that is held.
    is_close = abs(spots[:, None] - nodes) < DOUBT * cells
    doubts = is_close & (is_edge & ~exercised[:, 1:-1])[:, None]
    doubts *= jnp.where(pays, 1.0, HELD_SHARE)[..., None]
    probe = jnp.sum((doubts == 1) * values[:, None, 1:-1], (0, 2)) + play * sum(reading[1:2])
    return error, Boundary(play, probe, jnp.max(doubts * gammas[:, None], (0, 2)))
