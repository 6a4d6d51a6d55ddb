"""A right that is looked at seldom, and whose value still leaves its amount smoothly.

Let y be the distance to a boundary that stands still, in the deviations of a period between looks,
and let the *delay* be the cost of waiting that period out. The value exceeds the amount by
delay·y₊². So with q(y) = E[(y + Z)₊²], using the right now *gains* delay·(1 − q(y)) over waiting,
and y follows from the gain.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import End, Moment
from jaxparis.methods.induction.sizes import has_latch, levels_of
from jaxparis.numerics.autodiff import Jet, jet, total
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.undefined import any_number, without_curvature

_DENOMINATOR = np.array([0.0020175, 0.0, 0.04071552, 0.28715273, 0.87427425, 2.0, 1.0])
_NUMERATOR = np.polymul(_DENOMINATOR, [1.0, -0.5])[:-2]
"""With s = q(y) − ½, the ratio of these polynomials in s is (y/s)². It gives y² within 5e-5."""
_DEEPEST, _NEAR, _FAR = -0.4, 16.0, 1e4
"""Values of s: where the polynomials end, where the boundary's layer does, and where the right."""
_ON_BOUNDARY = 0.02
"""The boundary's place is known within about this y."""
_ROUNDING, _ROUNDING_TODAY = 0.1, 1e-4
"""Of the boundary, in delays, so that the share that uses a right has a curvature too. Today's has
next to none, since no mesh need resolve it."""


class Look(NamedTuple):
    """The years to the next look at the rights, and whether one falls now."""

    to_next: Real
    is_now: Real = True

    @property
    def period(self) -> Real:
        """The years that this look pays ahead for, or 0 if there is none."""
        return self.to_next * self.is_now


def pasted(gain: jax.Array, delay: jax.Array, time: Real) -> tuple[jax.Array, jax.Array]:
    """What a right adds at a look, and the share that uses it."""
    rounding = jnp.where(time > 0, _ROUNDING, _ROUNDING_TODAY)

    def added(gain: jax.Array) -> jax.Array:
        short = rounding * jax.nn.softplus((0.5 - gain / delay) / rounding)
        excess = 0.5 / jnp.polyval(_DENOMINATOR, jnp.minimum(short, _FAR)) - 0.5 + short
        return jnp.where(short < _FAR, gain + delay * excess, 0.0)

    return jax.jvp(added, (gain,), (jnp.ones_like(gain),))


def between_looks(
    values_at: Callable[[Look], jax.Array],
    values: jax.Array,
    look: Look,
    length: Real,
    ticked: Callable[[jax.Array], jax.Array] | None,
    stepped: Callable[[jax.Array], jax.Array],
) -> jax.Array:
    """The `values` one step of this `length` earlier, where a clock opens or closes a right.

    A look pays ahead for its whole period, in the state of that time. So a path that changes its
    state before the next look must settle what is left. The state changes as it is `ticked`, or
    with None as a touch fires within the step.
    """
    whole = values_at(Look(look.to_next))
    left = whole - values
    if ticked is not None:
        return stepped(ticked(whole) - left)
    left += (whole - values_at(Look(0.0))) * length / 2 / look.to_next
    is_full = (np.arange(len(values)) == len(values) - 1)[:, None, None, None]
    return stepped(values) + ~is_full * stepped(is_full * (left - left[0]))


def margin(rights: Sequence[End], period: Real, held: jax.Array, price: jax.Array) -> jax.Array:
    """The amount, the delay and y of the right whose boundary shapes today's `price` at each spot.

    They are stacked. Where there is no such right, all are 0.
    """
    found = jnp.zeros((3, len(price)))
    for right in rights:
        amount, delay = (jnp.reshape(x, (-1, len(price)))[0] for x in (right.amount, right.delay))
        delay = jnp.maximum(period * delay, 1e-12 * abs(amount) + 1e-100)
        short = jnp.clip(0.5 - (amount - held) / delay, _DEEPEST, _NEAR)
        y = short * jnp.sqrt(jnp.polyval(_NUMERATOR, short) / jnp.polyval(_DENOMINATOR, short))
        is_own = (short < _NEAR) & (abs(amount + delay * y.clip(0) ** 2 - price) < 1e-6 * delay)
        found = jnp.where(is_own, jnp.stack([amount, delay, y]), found)
    return found


def extrapolated(fine: jax.Array, long: jax.Array, weight: Real) -> tuple[Jet, jax.Array]:
    """Today's price with its slopes in the spot, from those of two `margin`s, and where it holds.

    A drift misplaces the boundary in proportion to the period. So Richardson's rule is applied to
    the signed root of the excess, with a weight of 1 on the boundary that fades to the usual one.
    """
    holds = (fine[0, 1] > 0) & (long[0, 1] > 0)

    def price(move: jax.Array) -> tuple[jax.Array, None]:
        (amount, delay, y), (_, longer, long_y) = (
            total(x * move**n / max(n, 1) for n, x in enumerate(slopes)) for slopes in (fine, long)
        )
        ratio = jnp.sqrt(jnp.where(holds, longer, 1.0) / jnp.where(holds, delay, 1.0))
        past = y.clip(0)
        y += (weight + (1 - weight) / (1 + past / 2 + past**2)) * (y - ratio * long_y)
        jump = without_curvature(holds & (abs(y) < _ON_BOUNDARY), y)
        return amount + delay * jnp.where(y > 0, y, 0.0) ** 2 + jump, None

    return jet(price, jnp.zeros(holds.shape), len(fine) - 1)[0], holds


def unknown_curvature(terms: Any, market: Any) -> jax.Array:
    """Zero, with NaN for the second derivatives that a pasted solve gets wrong.

    A bond's terms move kinks between the nodes. And a barrier at which a right may pay distorts the
    boundary within a look, which only the spot does not move.
    """
    program = frozen(terms).program(frozen(market))
    if program.bears_credit or not has_latch(program.clocks):
        return without_curvature(program.bears_credit, any_number(terms))
    levels = [levels_of(x) for clock in program.clocks for x in clock.watch.barriers]
    rights = program.rights(Moment.at(0.0, jnp.concatenate(levels).clip(1e-30, 1e30)))
    chances = [jnp.any(x.chance) for x in rights if isinstance(x, End) and x.delay is not None]
    moved = any_number(terms, market.altered(spot=frozen(market.spot)))
    return without_curvature(jnp.array(chances, bool).any(), moved)
