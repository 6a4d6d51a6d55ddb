"""Currency option quotes by delta, and the strikes that they stand for.

The conventions are those of Reiswich and Wystup, "FX Volatility Smile Construction".
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri

from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market, integral
from jaxparis.markets.curves import RateCurve
from jaxparis.markets.smiles import Smiles, black
from jaxparis.numerics.pytree import Floats, FloatsOr, Node, batch_shape, number, static
from jaxparis.numerics.rules import POSITIVE, Condition, Rule, enforce

CONVENTIONS = ("spot", "forward", "spot premium adjusted", "forward premium adjusted")
_CHOICES = {
    "convention": CONVENTIONS,
    "at_the_money_is": ("delta neutral", "forward"),
    "butterfly_convention": ("smile", "broker"),
}
_WING = Rule("finite, or NaN for none", lambda x: abs(x) != np.inf, 0.0)
_DELTA = Rule("above 0 and under 0.5, such as 0.25", lambda x: (x > 0) & (x < 0.5), 0.25)
_NEWTON_STEPS, _BROKER_STEPS = 12, 6


class DeltaQuotes(Node):
    """The arguments of `VolSurface.from_deltas`, with a column for each delta."""

    times: Floats = number(POSITIVE, axes=1)
    at_the_money: Floats = number(POSITIVE, axes=1)
    risk_reversals: Floats = number(_WING, axes=2)
    butterflies: Floats = number(_WING, axes=2)
    deltas: Floats = number(_DELTA, axes=1)
    spot: Floats = number(POSITIVE)
    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(also=(RateCurve,))
    convention: Any = static()
    at_the_money_is: Any = static()
    butterfly_convention: Any = static(default="smile")

    def check_structure(self) -> None:
        for name, choices in _CHOICES.items():
            given = vars(self)[name]
            words = tuple(given) if np.ndim(given) else (given,) * len(self.times)
            if not {*words} <= {*choices} or len(words) != len(self.times):
                raise ValueError(
                    f"from_deltas.{name} must be one of {choices}, or one for each time, "
                    f"not {given!r}"
                )
            vars(self)[name] = words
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

    def has_word(self, name: str, word: str) -> np.ndarray:
        """For each expiry, as a column: whether the convention in the field `name` has `word`."""
        return np.array([[word in words] for words in vars(self)[name]])

    def by_strike(self) -> tuple[jax.Array, jax.Array]:
        """The strikes and their vols, a row per expiry: the puts, the money, and the calls."""
        strikes, vols = _by_strike(self, np.argsort(self.deltas))
        enforce("from_deltas", Condition("vols", "positive in each wing", vols > 0, vols))
        wording = "a price, but no strike has that delta at that vol"
        enforce("from_deltas", Condition("strikes", wording, jnp.isfinite(strikes), strikes))
        return strikes, vols


DeltaQuotes.__name__ = "from_deltas"


class _Carry(Market):
    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividends: None = None


@bounded_jit()
def _by_strike(quotes: DeltaQuotes, order: jax.Array) -> tuple[jax.Array, jax.Array]:
    quotes = quotes.altered(
        deltas=quotes.deltas[order],
        risk_reversals=_fill_missing(quotes.risk_reversals, quotes.times)[:, order],
        butterflies=_fill_missing(quotes.butterflies, quotes.times)[:, order],
    )
    if "broker" in quotes.butterfly_convention:
        quotes = quotes.altered(butterflies=_smile_butterflies(quotes))
    return _smile(quotes)


def _fill_missing(table: jax.Array, times: jax.Array) -> jax.Array:
    """The table with each NaN interpolated linearly in time, and flat past the ends."""

    def column(values: jax.Array) -> jax.Array:
        order = jnp.argsort(jnp.isnan(values), stable=True)
        known = order[jnp.minimum(np.arange(len(order)), jnp.sum(values == values) - 1)]
        return jnp.interp(times, times[known], values[known])

    return jax.vmap(column, 1, 1)(table)


def _smile(quotes: DeltaQuotes) -> tuple[jax.Array, jax.Array]:
    """The strikes and the vols, from a smile's own butterflies at ascending deltas."""
    times, middle = quotes.times[:, None], quotes.at_the_money[:, None]
    is_adjusted, foreign = (
        quotes.has_word("convention", "premium"),
        integral(quotes.dividend_yield, times),
    )
    deltas = quotes.deltas * jnp.exp(foreign * quotes.has_word("convention", "spot"))

    def wing(side: int) -> tuple[jax.Array, jax.Array]:
        vols = middle + quotes.butterflies + side * quotes.risk_reversals / 2
        deviation = vols * jnp.sqrt(times)
        moneyness = deviation * (deviation / 2 - side * ndtri(deltas))
        if is_adjusted.any():
            adjusted = _premium_adjusted(moneyness, deviation, side, deltas)
            moneyness = jnp.where(is_adjusted, adjusted, moneyness)
        return moneyness[:, ::-side], vols[:, ::-side]

    neutral = middle**2 * times / 2 * (1 - 2 * is_adjusted)
    centre = neutral * quotes.has_word("at_the_money_is", "neutral"), middle
    parts = zip(wing(-1), centre, wing(1), strict=True)
    moneyness, vols = (jnp.concatenate(part, axis=1) for part in parts)
    return quotes.spot * jnp.exp(integral(quotes.rate, times) - foreign + moneyness), vols


def _smile_butterflies(quotes: DeltaQuotes) -> jax.Array:
    """The butterflies with which the smile prices each broker's strangle as its one vol does."""
    market, times = _Carry(quotes.spot, quotes.rate, quotes.dividend_yield), quotes.times[:, None]
    strikes, vols = _smile(quotes.altered(risk_reversals=0 * quotes.risk_reversals))
    count, rows = len(quotes.deltas), np.arange(len(times))
    strikes /= jnp.exp(market.carry(times))

    def strangles(totals: jax.Array) -> jax.Array:
        puts, calls = (black(market.spot, strikes, totals, side) for side in jnp.array([-1.0, 1.0]))
        return puts[:, :count] + calls[:, :count:-1]

    def miss(butterflies: jax.Array) -> jax.Array:
        smiles = Smiles.of(quotes.times, *_smile(quotes.altered(butterflies=butterflies)), market)
        totals = smiles.table(jnp.log(strikes))[rows + 1, 0, rows]
        of_smile = butterflies - quotes.butterflies
        found = strangles(totals) / strangles(vols**2 * times) - 1
        return jnp.where(quotes.has_word("butterfly_convention", "broker"), found, of_smile)

    def improve(_: int, x: jax.Array) -> jax.Array:
        return x - jnp.linalg.tensorsolve(jax.jacfwd(miss)(x), miss(x))

    return jax.lax.fori_loop(0, _BROKER_STEPS, improve, quotes.butterflies)


def _premium_adjusted(
    start: jax.Array, deviation: jax.Array, side: int, deltas: jax.Array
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
