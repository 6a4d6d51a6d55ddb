"""Models whose log price has independent increments, each given by its exponent."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.markets import steps
from jaxparis.markets.base import Market
from jaxparis.markets.curves import Dividends, RateCurve
from jaxparis.markets.steps import Draws, Move
from jaxparis.numerics.perturbation import root
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, Real, number
from jaxparis.numerics.ratios import log1p_ratio
from jaxparis.numerics.rules import FRACTION, NON_NEGATIVE, POSITIVE, Condition, Rule

__all__ = ["Kou", "Levy", "Merton", "NormalInverseGaussian", "VarianceGamma"]

_UP_MEAN = Rule("positive, and less than 1", lambda x: (x > 0) & (x < 1), 0.1, low=0.0, high=1.0)


class Levy(Market):
    """A log price with independent increments. A subclass defines one method, `exponent`.

    Its parameters are annotated in the class and passed by keyword, and they broadcast. The
    drift is added for it. To be simulated, it also defines `step` and says how many `draws` that
    takes. Vega moves a parameter named `vol`; with none, it speeds up the whole process until the
    log price's deviation over a year has risen by the shift.

    Args:
        spot: today's price.
        rate, dividend_yield: continuously compounded, each a number or a `RateCurve`.
        dividends: `Dividends` paid on dates.

    >>> import jaxparis as jp
    >>> class Brownian(jp.Levy):
    ...     vol: float
    ...     def exponent(self, u):
    ...         return -((self.vol * u) ** 2) / 2
    >>> round(float(Brownian(100.0, 0.03, vol=0.2).typical_variance(1.0)), 6)
    0.04
    """

    rate: FloatsOr[RateCurve] = number(also=(RateCurve,))
    dividend_yield: FloatsOr[RateCurve] = number(default=0.0, also=(RateCurve,))
    dividends: Dividends | None = dataclasses.field(default=None, kw_only=True)

    def __init_subclass__(cls) -> None:
        for name, annotation in inspect.get_annotations(cls).items():
            given = vars(cls).get(name, dataclasses.MISSING)
            if isinstance(given, dataclasses.Field):
                given.kw_only = True
            elif "ClassVar" not in str(annotation) and name != "draws":
                setattr(cls, name, number(default=given, kw_only=True))
        super().__init_subclass__()

    def conditions(self) -> Iterator[Condition]:
        growth = self.exponent(np.complex128(-1j))
        exists = (abs(growth) < np.inf) & (abs(growth.imag) <= 1e-9 * (1 + abs(growth)))
        yield Condition("exponent", "real at u = −i, or there is no forward", exists, growth)

    @property
    def has_jumps(self) -> bool:
        return True

    @property
    def has_exponent(self) -> bool:
        return True

    @property
    def can_simulate(self) -> bool:
        return type(self).step is not Levy.step

    @property
    def highest_vol(self) -> Real:
        return root(self.typical_variance(1.0))

    def with_more_vol(self, shift: Real) -> Self:
        if "vol" in self._specs:
            return super().with_more_vol(shift)
        return self.quickened((1 + shift / jnp.sqrt(self.typical_variance(1.0))) ** 2)

    def quickened(self, pace: Real) -> Any:
        """The model whose exponent is `pace` times this one's."""
        shared = {name: vars(self)[name] for name in Levy._children}
        return _TimeScaled.unchecked(**shared, model=self, pace=pace)

    def step(self, length: Number, draws: Draws) -> Move:
        """The process over `length` years, as a normal `Move` given the `draws`."""
        raise NotImplementedError

    def steps_exactly(self, is_watched: bool) -> bool:
        return not is_watched

    def move(self, variance: Real, spot: Number, start: Number, end: Number, draws: Draws) -> Move:
        move, growth = self.step(end - start, draws), self.exponent(np.complex128(-1j)).real
        return move._replace(mean=move.mean - growth * (end - start))


class _TimeScaled(Levy):
    """Another model, whose time runs at this `pace`."""

    model: Levy = dataclasses.field(kw_only=True)
    pace: Floats = number(POSITIVE, kw_only=True)

    @property
    def draws(self) -> int:  # type: ignore[override]
        return self.model.draws

    @property
    def can_simulate(self) -> bool:
        return self.model.can_simulate

    def exponent(self, u: Real | complex) -> Number:
        return self.pace * self.model.exponent(u)

    def step(self, length: Number, draws: Draws) -> Move:
        return self.model.step(self.pace * length, draws)


class NormalJumps(Market):
    """Jumps at `jump_rate` a year, each a normal with `jump_mean` and `jump_vol` in log price."""

    jump_rate: Floats = number(NON_NEGATIVE, kw_only=True)
    jump_mean: Floats = number(kw_only=True)
    jump_vol: Floats = number(NON_NEGATIVE, kw_only=True)

    @property
    def has_jumps(self) -> bool:
        return True

    def jump_exponent(self, u: Real | complex) -> jax.Array:
        return self.jump_rate * (self._one_jump(u) - 1)

    def revival(self, u: Number) -> Real:
        return self.jump_rate * (abs(self._one_jump(u)) - self._one_jump(u).real)

    def _one_jump(self, u: Real | complex) -> jax.Array:
        return jnp.exp(1j * u * self.jump_mean - (self.jump_vol * u) ** 2 / 2)

    def jump_step(self, length: Number, draws: Draws) -> Move:
        count, log_density = steps.poisson(self.jump_rate * length, draws.uniform(0))
        return Move(count * self.jump_mean, count * self.jump_vol**2, log_density=log_density)


class _Brownian(Market):
    vol: Floats = number(NON_NEGATIVE)


class _JumpDiffusion(Levy):
    """Brownian motion of some `vol`, with `jump_rate` jumps a year."""

    def conditions(self) -> Iterator[Condition]:
        return iter(())

    @property
    def brownian_vol(self) -> Real:
        return vars(self)["vol"]

    @property
    def highest_vol(self) -> Real:
        return self.brownian_vol

    def diffusion(self, length: Number) -> Move:
        variance = self.brownian_vol**2 * length
        return Move(0.0, variance, roughness=variance)


class Merton(NormalJumps, _JumpDiffusion, _Brownian):
    """A lognormal price that also jumps, by normal amounts in its logarithm.

    Args:
        spot, rate, dividend_yield, dividends: as for `Levy`.
        vol: of the price between jumps. Vega moves it alone.
        jump_rate: the mean number of jumps in a year.
        jump_mean, jump_vol: the mean and the standard deviation of a jump in the log price.

    >>> market = Merton(100.0, 0.2, 0.03, jump_rate=1.0, jump_mean=-0.1, jump_vol=0.1)
    >>> round(float(market.typical_variance(1.0)), 4)
    0.06
    """

    draws: ClassVar[int] = 1

    def exponent(self, u: Real | complex) -> jax.Array:
        return self.jump_exponent(u) - (self.vol * u) ** 2 / 2

    def step(self, length: Number, draws: Draws) -> Move:
        return self.diffusion(length).plus(self.jump_step(length, draws))


class Kou(_JumpDiffusion):
    """A lognormal price that also jumps, by exponential amounts in its logarithm.

    Kou, "A Jump-Diffusion Model for Option Pricing".

    Args:
        spot, rate, dividend_yield, dividends: as for `Levy`.
        vol: of the price between jumps. Vega moves it alone.
        jump_rate: the mean number of jumps in a year.
        up_probability: the chance that a jump is upwards.
        up_mean, down_mean: the mean sizes of the two kinds in log price, both positive.

    >>> market = Kou(
    ...     100.0, 0.03, vol=0.2, jump_rate=1.0, up_probability=0.3, up_mean=0.1, down_mean=0.1
    ... )
    >>> round(float(market.typical_variance(1.0)), 4)
    0.06
    """

    vol: Floats = number(NON_NEGATIVE, kw_only=True)
    jump_rate: Floats = number(NON_NEGATIVE, kw_only=True)
    up_probability: Floats = number(FRACTION, kw_only=True)
    up_mean: Floats = number(_UP_MEAN, kw_only=True)
    down_mean: Floats = number(POSITIVE, kw_only=True)

    draws: ClassVar[int] = 1 + steps.MOST_JUMPS

    def exponent(self, u: Real | complex) -> Number:
        up = self.up_probability / (1 - 1j * u * self.up_mean)
        down = (1 - self.up_probability) / (1 + 1j * u * self.down_mean)
        return self.jump_rate * (up + down - 1) - (self.vol * u) ** 2 / 2

    def step(self, length: Number, draws: Draws) -> Move:
        count, log_density = steps.poisson(self.jump_rate * length, draws.uniform(0))
        sizes = (self._quantile(draws.uniform(1 + k)) for k in range(steps.MOST_JUMPS))
        total = sum((count > k) * size for k, size in enumerate(sizes))
        return self.diffusion(length).plus(Move(total, 0.0, log_density=log_density))

    def _quantile(self, uniform: jax.Array) -> jax.Array:
        """The size that this share of the jumps exceeds."""
        is_up = uniform < self.up_probability
        share = jnp.where(is_up, uniform, 1 - uniform)
        share /= jnp.where(is_up, self.up_probability, 1 - self.up_probability)
        return jnp.where(is_up, -self.up_mean, self.down_mean) * jnp.log(share)


class NormalInverseGaussian(Levy):
    """A price that moves by jumps alone, with the exponent δ(√(α² − β²) − √(α² − (β + iu)²)).

    Barndorff-Nielsen, "Processes of Normal Inverse Gaussian Type". Vega raises δ, until the log
    price's deviation over a year has risen by the shift.

    Args:
        spot, rate, dividend_yield, dividends: as for `Levy`.
        alpha: α, how fast the tails fall. It must exceed both |β| and |β + 1|.
        beta: β, the asymmetry. A negative one makes falls larger than rises.
        scale: δ, per year.

    >>> market = NormalInverseGaussian(100.0, 0.03, alpha=15.0, beta=0.0, scale=0.6)
    >>> round(float(market.typical_variance(1.0)), 4)
    0.04
    """

    alpha: Floats = number(POSITIVE, kw_only=True)
    beta: Floats = number(kw_only=True)
    scale: Floats = number(POSITIVE, kw_only=True)

    draws: ClassVar[int] = 2

    def conditions(self) -> Iterator[Condition]:
        holds = self.alpha > abs(self.beta + 0.5) + 0.5
        yield Condition("alpha", "greater than both |beta| and |beta + 1|", holds, self.alpha)

    def exponent(self, u: Real | complex) -> jax.Array:
        # The difference of the two roots, without the cancellation of a large α.
        change = 1j * u * (2 * self.beta + 1j * u)
        square = self.alpha**2 - self.beta**2
        return self.scale * change / (jnp.sqrt(square) + jnp.sqrt(square - change))

    def quickened(self, pace: Real) -> Self:
        return self.altered(scale=self.scale * pace)

    def step(self, length: Number, draws: Draws) -> Move:
        size = self.scale * length
        mean = size / jnp.sqrt(self.alpha**2 - self.beta**2)
        time, log_density = steps.inverse_gaussian(mean, size**2, draws)
        return Move(self.beta * time, time, log_density=log_density)


class VarianceGamma(Levy):
    """Brownian motion with a drift, run on a clock that is a gamma process.

    Madan, Carr and Chang, "The Variance Gamma Process and Option Pricing".

    Args:
        spot, rate, dividend_yield, dividends: as for `Levy`.
        vol: σ, of the Brownian motion. Vega moves it alone.
        skew: θ, its drift.
        variance_rate: ν, the variance of the clock after a year. At 0 the price is lognormal.

    >>> market = VarianceGamma(100.0, 0.03, vol=0.2, skew=-0.1, variance_rate=0.2)
    >>> round(float(market.typical_variance(1.0)), 4)
    0.042
    """

    vol: Floats = number(NON_NEGATIVE, kw_only=True)
    skew: Floats = number(kw_only=True)
    variance_rate: Floats = number(NON_NEGATIVE, kw_only=True)

    draws: ClassVar[int] = steps.GAMMA_DRAWS

    def conditions(self) -> Iterator[Condition]:
        holds = self.variance_rate * (self.skew + self.vol**2 / 2) < 1
        wording = "less than 1/(skew + vol²/2), or there is no forward"
        yield Condition("variance_rate", wording, holds, self.variance_rate)

    def exponent(self, u: Real | complex) -> jax.Array:
        brownian = 1j * u * self.skew - (self.vol * u) ** 2 / 2
        return log1p_ratio(-self.variance_rate * brownian) * brownian

    def step(self, length: Number, draws: Draws) -> Move:
        rate = jnp.maximum(self.variance_rate, 1e-8 * length)
        time, log_density = steps.gamma(length / rate, draws)
        return Move(self.skew * rate * time, self.vol**2 * rate * time, log_density=log_density)
