"""A rollback that is saved on many dates."""

import jax
import jax.numpy as jnp

from jaxparis.methods.induction.rollback import Progress, Rollback


def held_on(rollback: Rollback, times: jax.Array) -> jax.Array:
    """`values[date, state, scale, variance, price]` once all is past on each of ascending `times`."""

    def back_to(progress: Progress, time: jax.Array) -> tuple[Progress, jax.Array]:
        progress = rollback.back_to(progress, time)
        return progress, progress.values.value.astype(jnp.float32)

    return jax.lax.scan(back_to, rollback.at_maturity(), times, reverse=True)[1]
