"""What a simulation asks of a market: the length of a step, its move, and any dividend."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.base import Market
from jaxparis.markets.curves import highest_rate
from jaxparis.markets.steps import JUMPS_PER_STEP, Draws, Move
from jaxparis.numerics import draws
from jaxparis.numerics.pytree import Number, Real

DAY = 1 / 252
"""The default step where no step is exact."""

_RUIN = 1e-30
"""The share of the reference price that stands for a price of zero."""


def check_step(name: str, step: Any) -> None:
    """Raise a ValueError unless `step` is None or one positive number."""
    if step is not None and not (isinstance(step, int | float) and 0 < step < np.inf):
        raise ValueError(f"{name} must be one positive number of years, not {step!r}")


def longest_step(market: Market | None, is_continuous: bool, step: float | None) -> Real:
    """`step` if there is one, or else a day where a step is not exact."""
    is_exact = market is None or market.steps_exactly(is_continuous)
    longest = np.float64(step if step is not None else np.inf if is_exact else DAY)
    if market is None or market.jumps_per_year is None:
        return longest
    return jnp.minimum(longest, JUMPS_PER_STEP / jnp.maximum(market.jumps_per_year, 1e-100))


def highest_drift(market: Market) -> Number:
    """A bound on the size of the log price's drift, jumps aside."""
    rates = highest_rate(market.rate) + highest_rate(market.dividend_yield)
    return market.highest_vol**2 / 2 + rates


def first_state(market: Market, shape: tuple[int, ...]) -> Number:
    """What the market carries from step to step, besides the price."""
    process = market.variance_process
    return jnp.zeros(()) if process is None else jnp.full(shape, process.today)


def move(
    market: Market, state: Real, spot: Number, start: Number, end: Number, given: Draws
) -> Move:
    """The step from `spot`, with the carry."""
    own = market.move(state, spot, start, end, given)
    return own._replace(mean=own.mean + (market.carry(end) - market.carry(start)))


def lacks_a_normal(market: Market) -> Real:
    """Whether a random price has, on most steps, no Gaussian part given the other draws."""
    if market.is_diffusion:
        return False
    words = draws.key_words(0)
    given = Draws(tuple(draws.bits(words, np.arange(64), i) for i in range(market.draws)))
    start, end = jnp.zeros(()), jnp.full((), DAY)
    step = market.move(first_state(market, (64,)), market.spot, start, end, given)
    return (jnp.median(jnp.asarray(step.variance)) <= 0) & (market.typical_variance(1.0) > 0)


class Drop(NamedTuple):
    """A dividend: the price keeps a share of itself, and then loses `cash`.

    Prices are in units of a reference price, and come and go as logarithms.
    """

    kept: Number
    cash: Number

    def after(self, log_price: Number) -> Number:
        return jnp.log(jnp.maximum(jnp.exp(log_price) * self.kept - self.cash, _RUIN))

    def before(self, log_price: Number) -> Number:
        return jnp.log((jnp.exp(log_price) + self.cash) / self.kept)


def drop(market: Market, reference: Number, start: Number, end: Number) -> Drop | None:
    """The dividend at the end of a step, or None in a market without dated dividends."""
    dividends = market.dividends
    if dividends is None:
        return None
    due = (dividends.times > start + ROUND_OFF) & (dividends.times <= end + ROUND_OFF)
    cash, proportion = dividends.amounts()
    return Drop(jnp.prod(1 - due * proportion), jnp.sum(due * cash) / reference)
