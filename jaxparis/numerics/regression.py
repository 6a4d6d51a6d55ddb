"""The mean of independent samples, with control variates."""

import jax.numpy as jnp

from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Number

_RIDGE = 1e-9
_MOST_ERRORS = 6.0
"""A control whose mean is this many standard errors from zero is round-off, or misses a tail."""


def controlled_mean(samples: Number, controls: Number, noise: Number) -> tuple[Number, Number]:
    """The mean of `samples` and its standard error, given rows of `controls` with mean zero.

    Each sample is corrected by coefficients fitted to the others, so that the fit adds no bias
    and flatters no error. A control that varies by less than `noise` is ignored.
    """
    count = samples.shape[-1]
    centred = controls - controls.mean(-1, keepdims=True)
    spread = root((centred**2).mean(-1))
    is_centred = abs(controls.mean(-1)) * count**0.5 < _MOST_ERRORS * spread
    usable = (spread > noise) & is_centred
    unit = jnp.where(usable, 1 / jnp.where(usable, spread, 1.0), 0.0)[:, None]
    controls, centred = controls * unit, centred * unit
    rest = samples - samples.mean()
    # Leaving a sample out of centred sums of products takes away this multiple of its own.
    share = count / (count - 1)
    own = centred.T
    gram = centred @ own - share * own[:, :, None] * own[:, None, :]
    moments = centred @ rest - share * own * rest[:, None]
    slopes = _solve(gram + _RIDGE * count * jnp.eye(len(controls)), moments)
    corrected = samples - (slopes * controls.T).sum(-1)
    return corrected.mean(), root(corrected.var(ddof=1) / count)


def _solve(matrices: Number, sides: Number) -> Number:
    """Gauss-Jordan elimination on small positive definite matrices, which need no pivoting."""
    rows = jnp.concatenate([matrices, sides[..., None]], -1)
    size = sides.shape[-1]
    for i in range(size):
        pivot = rows[:, i : i + 1] / rows[:, i : i + 1, i : i + 1]
        rows = jnp.where(jnp.arange(size)[:, None] == i, pivot, rows - rows[..., i : i + 1] * pivot)
    return rows[..., -1]
