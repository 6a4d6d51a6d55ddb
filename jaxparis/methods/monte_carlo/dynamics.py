"""One step of each market. Given the market's other noise, the step of the log price is normal."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.curves import LocalVol, RateCurve, VolCurve
from jaxparis.markets.stochastic import Heston, Merton
from jaxparis.numerics import draws
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number

DAY = 1 / 252
"""The default step where no step is exact."""

_JUMPS_PER_STEP = 0.25
_MOST_JUMPS = 8
"""With that mean, more jumps than this have a chance of 1e-11."""
_SWITCH = 1.5
"""Andersen's ψ, the variance over the squared mean, above which the next variance may be zero."""
_RUIN = 1e-30
"""The share of the reference price that stands for a price of zero."""


class Move(NamedTuple):
    """The law of a step of the log price, given the market's other noise.

    `roughness` is the variance of the bridge across the step. `state` is the market's own next
    state, and `log_density` that of any discrete choice it made.
    """

    mean: Number
    variance: Number
    roughness: Number
    state: Number = 0.0
    log_density: Number = 0.0


def check_step(name: str, step: Any) -> None:
    """Raise a ValueError unless `step` is None or one positive number."""
    if step is not None and not (isinstance(step, int | float) and 0 < step < np.inf):
        raise ValueError(f"{name} must be one positive number of years, not {step!r}")


def longest_step(market: Any, is_continuous: bool, step: float | None) -> Number:
    """`step` if there is one, or else a day where a step is not exact."""
    is_exact = not (
        isinstance(market, Heston)
        or isinstance(getattr(market, "vol", None), LocalVol)
        or (isinstance(market, Merton) and is_continuous)
    )
    longest = np.float64(step if step is not None else np.inf if is_exact else DAY)
    if isinstance(market, Merton):
        return jnp.minimum(longest, _JUMPS_PER_STEP / jnp.maximum(market.jump_rate, 1e-100))
    return longest


def is_diffusion(market: Any) -> bool:
    """Whether the price's only noise is its own Brownian motion, and it never jumps."""
    return isinstance(market, BlackScholes) and market.dividends is None


def highest_vol(market: Any) -> Number:
    """A vol that the diffusion seldom or never exceeds."""
    if isinstance(market, Heston):
        return 2 * jnp.sqrt(jnp.maximum(market.variance, market.long_variance))
    vol = market.vol
    if isinstance(vol, VolCurve):
        return jnp.sqrt(_largest_forward(vol.times, vol.vols**2))
    return vol.vols.max((-2, -1)) if isinstance(vol, LocalVol) else vol


def highest_drift(market: Any) -> Number:
    """A bound on the size of the log price's drift, jumps aside."""
    return highest_vol(market) ** 2 / 2 + sum(
        _largest_forward(x.times, x.rates) if isinstance(x, RateCurve) else abs(x)
        for x in (market.rate, market.dividend_yield)
    )


def _largest_forward(times: Number, means: Number) -> Number:
    totals, lengths = (jnp.diff(x, prepend=0.0) for x in (means * times, times))
    return abs(totals / lengths).max(-1)


def first_state(market: Any, shape: tuple[int, ...]) -> Number:
    """What the market carries from step to step, besides the price."""
    return jnp.full(shape, market.variance) if isinstance(market, Heston) else jnp.zeros(())


def move(
    market: Any, state: Number, spot: Number, start: Number, end: Number, bits: Number
) -> Move:
    """The step from `spot`. `bits` are random bits for each path, if the market needs any."""
    carry = market.carry(end) - market.carry(start)
    if isinstance(market, Heston):
        return _heston(market, state, carry, end - start, bits)
    if isinstance(market, Merton):
        return _merton(market, carry, end - start, bits)
    variance = market.step_variance(spot, start, end)
    return Move(carry - variance / 2, variance, variance)


def _merton(market: Merton, carry: Number, length: Number, bits: Number) -> Move:
    expected = market.jump_rate * length
    chances = np.cumprod([1.0, *(1 / np.arange(1, _MOST_JUMPS))]) * jnp.exp(-frozen(expected))
    limits = jnp.cumsum(chances * frozen(expected) ** np.arange(_MOST_JUMPS))
    uniform = draws.uniform(bits)
    jumps = sum((uniform > limit).astype(float) for limit in limits)
    diffusion = market.vol**2 * length
    compensation = expected * jnp.expm1(market.jump_mean + market.jump_vol**2 / 2)
    variance = diffusion + jumps * market.jump_vol**2
    return Move(
        mean=carry - diffusion / 2 - compensation + jumps * market.jump_mean,
        variance=variance,
        roughness=diffusion,
        log_density=jumps * jnp.log(jnp.where(expected > 0, expected, 1.0)) - expected,
    )


def _heston(market: Heston, variance: Number, carry: Number, length: Number, bits: Number) -> Move:
    """Andersen, "Efficient Simulation of the Heston Stochastic Volatility Model": the QE scheme.

    It is written in the next variance's standardized surprise, so that nothing divides by ξ or κ.
    """
    pull, level, xi = market.reversion * length, market.long_variance, market.vol_of_vol
    decay, is_slow = jnp.exp(-pull), pull < 1e-6
    memory = length * jnp.where(is_slow, 1 - pull / 2, (1 - decay) / jnp.where(is_slow, 1.0, pull))
    mean = level + (variance - level) * decay
    spread = root(memory * (variance * decay + level * (1 - decay) / 2))
    relative = xi * spread / jnp.maximum(mean, 1e-30)
    surprise = jnp.where(
        relative**2 <= _SWITCH, _quadratic(relative, bits), _exponential(relative, bits)
    )
    expected = level * length + (variance - level) * memory
    total = jnp.maximum(expected + xi * spread * surprise * length / 2, 0.0)
    shared = market.correlation * spread * surprise * (1 + pull / 2)
    return Move(
        mean=carry - total / 2 + shared,
        variance=(1 - market.correlation**2) * total,
        roughness=total,
        state=jnp.maximum(mean + xi * spread * surprise, 0.0),
    )


def _quadratic(relative: Number, bits: Number) -> Number:
    psi, z = jnp.where(relative**2 <= _SWITCH, relative**2, 1.0), draws.normal(bits)
    ratio = 1 / jnp.sqrt(2 - psi + jnp.sqrt(4 - 2 * psi))
    return ratio * (2 * z + ratio * relative * (z * z - 1)) / (1 + ratio**2 * psi)


def _exponential(relative: Number, bits: Number) -> Number:
    relative = jnp.where(relative**2 <= _SWITCH, 2.0, relative)
    scale = (relative**2 + 1) / 2
    tail = jnp.log((1 - draws.uniform(bits)).astype(jnp.float32)).astype(float)
    return (scale * jnp.maximum(-tail - jnp.log(scale), 0.0) - 1) / relative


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


def drop(market: Any, reference: Number, start: Number, end: Number) -> Drop | None:
    """The dividend at the end of a step, or None in a market without dated dividends."""
    dividends = getattr(market, "dividends", None)
    if dividends is None:
        return None
    due = (dividends.times > start + ROUND_OFF) & (dividends.times <= end + ROUND_OFF)
    cash, proportion = dividends.amounts()
    return Drop(jnp.prod(1 - due * proportion), jnp.sum(due * cash) / reference)
