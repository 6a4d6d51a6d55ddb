"""Values that hold still under differentiation, and derivatives that carry no value."""

import jax
import jax.numpy as jnp

from jaxparis.numerics.pytree import Number, Real

frozen = jax.lax.stop_gradient


@jax.custom_jvp
def motion(x: Number) -> Number:
    """x − frozen(x): zero, with the derivatives of x. Undifferentiated, x is never computed."""
    return jnp.zeros_like(x)


motion.defjvps(lambda tangent, zero, x: tangent)


def steady(x: Real) -> Number:
    """A size within a tenth of x, which a small bump of x leaves as it is, like a derivative."""
    return frozen(2 ** (jnp.round(4 * jnp.log2(x)) / 4))


def root(x: Real) -> Number:
    """The square root, taken to be flat at zero and below."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)
