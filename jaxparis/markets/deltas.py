"""Currency option quotes by delta, and the strikes that they stand for.

The conventions are those of Reiswich and Wystup, "FX Volatility Smile Construction".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri

from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import integral
from jaxparis.markets.curves import RateCurve
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, batch_shape, number, static
from jaxparis.numerics.rules import POSITIVE, Condition, Rule, enforce

CONVENTIONS = ("spot", "forward", "spot premium adjusted", "forward premium adjusted")
_CHOICES = {"convention": CONVENTIONS, "at_the_money_is": ("delta neutral", "forward")}
_DELTA = Rule("above 0 and under 0.5, such as 0.25", lambda x: (x > 0) & (x < 0.5), 0.25)
_NEWTON_STEPS = 12


class DeltaQuotes(Node):
    """The arguments of `VolSurface.from_deltas`, with a column for each delta."""

    times: Floats = number(POSITIVE, axes=1)
    at_the_money: Floats = number(POSITIVE, axes=1)
    risk_reversals: Floats = number(axes=2)
    butterflies: Floats = number(axes=2)
    deltas: Floats = number(_DELTA, axes=1)
    spot: Floats = number(POSITIVE)
    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(also=(RateCurve,))
    convention: str = static()
    at_the_money_is: str = static()

    def check_structure(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := vars(self)[name]) not in choices:
                raise ValueError(f"from_deltas.{name} must be one of {choices}, not {given!r}")
        table = (len(self.times), len(self.deltas))
        shapes = {"at_the_money": table[:1], "risk_reversals": table, "butterflies": table}
        for name, shape in shapes.items():
            if (found := vars(self)[name].shape) != shape:
                raise ValueError(
                    f"from_deltas.{name} must have the shape {shape}, by time and delta, "
                    f"not {found}"
                )
        if batch_shape(self):
            raise ValueError("from_deltas takes one spot and one of each rate: vmap it for more")

    def by_strike(self) -> tuple[jax.Array, jax.Array]:
        """The strikes and their vols, a row per expiry: the puts, the money, and the calls."""
        strikes, vols = _by_strike(self, np.argsort(self.deltas))
        enforce("from_deltas", Condition("vols", "positive in each wing", vols > 0, vols))
        wording = "a price, but no strike has that delta at that vol"
        enforce("from_deltas", Condition("strikes", wording, jnp.isfinite(strikes), strikes))
        return strikes, vols


DeltaQuotes.__name__ = "from_deltas"


@bounded_jit()
def _by_strike(quotes: DeltaQuotes, order: jax.Array) -> tuple[jax.Array, jax.Array]:
    times, middle = quotes.times[:, None], quotes.at_the_money[:, None]
    is_adjusted = "premium" in quotes.convention
    foreign = integral(quotes.dividend_yield, times)

    def wing(side: float, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
        vols = (middle + quotes.butterflies + side * quotes.risk_reversals / 2)[:, columns]
        deltas = quotes.deltas[columns] * jnp.exp(foreign * quotes.convention.startswith("spot"))
        deviation = vols * jnp.sqrt(times)
        moneyness = deviation * (deviation / 2 - side * ndtri(deltas))
        if is_adjusted:
            moneyness = _premium_adjusted(moneyness, deviation, side, deltas)
        return moneyness, vols

    neutral = middle**2 * times / 2 * (-1 if is_adjusted else 1)
    centre = neutral * (quotes.at_the_money_is == "delta neutral"), middle
    parts = zip(wing(-1.0, order), centre, wing(1.0, order[::-1]), strict=True)
    moneyness, vols = (jnp.concatenate(part, axis=1) for part in parts)
    return quotes.spot * jnp.exp(integral(quotes.rate, times) - foreign + moneyness), vols


def _premium_adjusted(
    start: jax.Array, deviation: jax.Array, side: float, deltas: jax.Array
) -> jax.Array:
    """The ln(K/F) at which (K/F)·N(±d₂) is `deltas`, or NaN. For a call it is the higher of two.

    The equation is concave in logarithms, so Newton's method closes in from the unadjusted strike.
    """

    def miss(x: jax.Array) -> jax.Array:
        return x + log_ndtr(-side * (x / deviation + deviation / 2)) - jnp.log(deltas)

    def improve(_: int, x: jax.Array) -> jax.Array:
        value, slope = jax.jvp(miss, (x,), (jnp.ones_like(x),))
        return x - value / slope

    found = jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)
    return jnp.where(abs(miss(found)) < 1e-9, found, jnp.nan)
