"""A ladder of spots under a surface, whose local vol moves with today's spot.

One solve values every spot under the local vol of one *anchor*. A spot's own value is then read off
the polynomial through a few anchors, which is smooth where the values themselves are not.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxparis.methods.induction.refinement import Estimates
from jaxparis.numerics.chebyshev import chebyshev, highest_coefficient, lagrange


def between_anchors(
    solve: Callable[..., Estimates],
    count: int,
    terms: Any,
    market: Any,
    spots: jax.Array,
    *bends: jax.Array,
) -> Estimates:
    """`solve` at each of the `spots`, as if it were the market's, from so many anchors."""
    logs, places = jnp.log(spots), chebyshev(count)[0]
    low, span = logs.min(), jnp.ptp(logs)
    figures, errors, fits = jax.lax.map(
        lambda anchor: solve(terms, market.altered(spot=anchor), spots, *bends),
        jnp.exp(low + span * places),
    )
    weights = lagrange(places, (logs - low) / jnp.maximum(span, 1e-300)).T
    return Estimates(
        {name: (weights * x).sum(0) for name, x in figures.items()},
        {
            name: (abs(weights) * x).sum(0) + abs(highest_coefficient(count) @ figures[name])
            for name, x in errors.items()
        },
        fits.all(0),
    )
