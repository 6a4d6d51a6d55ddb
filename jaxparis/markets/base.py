"""The interface of every model of an underlying. Methods test its flags, never its class."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.slips import warn_of_slip
from jaxparis.markets.curves import Dividends, RateCurve
from jaxparis.markets.steps import Draws, Move
from jaxparis.markets.variance import VarianceProcess
from jaxparis.numerics.pytree import Floats, Node, Number, Real, number
from jaxparis.numerics.rules import POSITIVE, is_traced

_SMALL_FREQUENCY = 0.05
_LIKELY_MOST = {"vol": 5.0, "rate": 1.0, "dividend_yield": 1.0}


class Credit(Node):
    """A model of an issuer's default risk. It bears on bonds, and not on options."""


class Market(Node):
    """A model of one underlying, whose drift makes the forward right.

    Each has the fields `spot`, `rate`, `dividend_yield` and `dividends`. What else it offers is
    told by flags, which depend on its structure and never on its numbers:

    | Flag | Offers |
    |---|---|
    | `is_diffusion` | `local_vol` and `step_variance`: there is one factor, and no jump |
    | `is_lognormal` | a diffusion's deterministic `variance(time)` |
    | `is_flat` | a lognormal market's `vol`, `rate` and `dividend_yield` as constants |
    | `has_local_vol` | a diffusion whose vol depends on the price |
    | `has_exponent` | `exponent`, `log_characteristic`, `brownian_vol`, any `variance_process` |
    | `can_simulate` | `move` |

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> isinstance(market, jp.Market)
    True
    """

    spot: Floats = number(POSITIVE)

    draws: ClassVar[int] = 0
    """How many random numbers a step needs, besides the normal of the price."""

    if TYPE_CHECKING:  # Each model declares these fields where its signature has them.

        @property
        def rate(self) -> Any: ...
        @property
        def dividend_yield(self) -> Any: ...
        @property
        def dividends(self) -> Dividends | None: ...

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, most in _LIKELY_MOST.items():
            given = vars(self).get(name)
            levels = getattr(given, "vols", getattr(given, "rates", given))
            if levels is not None and not is_traced(levels):
                remedy = "it is a fraction, so for {0:g}% write {0:g} / 100"
                warn_of_slip(f"{type(self).__name__}.{name}", levels, np.abs(levels) > most, remedy)

    def check_structure(self) -> None:
        if not isinstance(self.dividends, Dividends | None):
            name = type(self).__name__
            raise ValueError(f"{name}.dividends must be Dividends, not {self.dividends!r}")

    @property
    def credit(self) -> Any:
        """The issuer's `Credit`, or None."""
        return None

    @property
    def is_diffusion(self) -> bool:
        return False

    @property
    def is_lognormal(self) -> bool:
        return False

    @property
    def is_flat(self) -> bool:
        return False

    @property
    def has_local_vol(self) -> bool:
        return False

    @property
    def has_surface(self) -> bool:
        """Whether it offers `implied_vol`, and a local vol that moves with the spot."""
        return False

    @property
    def has_jumps(self) -> bool:
        return False

    @property
    def has_exponent(self) -> bool:
        return False

    @property
    def has_rate_curves(self) -> bool:
        """Whether the rate or the yield varies in time."""
        return isinstance(self.rate, RateCurve) or isinstance(self.dividend_yield, RateCurve)

    @property
    def can_simulate(self) -> bool:
        return True

    @property
    def variance_process(self) -> VarianceProcess | None:
        """The law of the variance, where that is a second factor."""
        return None

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each parameter, taken alone."""
        return {name: (spec.rule.low, spec.rule.high) for name, spec in self._specs.items()}

    def bumped(self, spot: Real, vol: Real, rate: Real) -> Self:
        """The market with these amounts added, in parallel along any curve."""
        moved = self.altered(spot=self.spot + spot, rate=shifted(self.rate, rate))
        return moved if isinstance(vol, float) and vol == 0 else moved.with_more_vol(vol)

    def with_more_vol(self, shift: Real) -> Self:
        """The market moved in the direction that vega measures."""
        return self.altered(vol=shifted(vars(self)["vol"], shift))

    def fitted(self) -> Self:
        """The market with any quotes of a surface replaced by their fit."""
        return self

    def localized(self) -> Self:
        """One market with its Dupire local vol tabulated, for a loop to read many times."""
        return self

    def discount(self, time: Real) -> Number:
        """Today's value of one unit paid at `time`."""
        return jnp.exp(-integral(self.rate, time))

    def risky_discount(self, time: Real) -> Number:
        """Today's value of one unit that the issuer owes at `time`, before any recovery."""
        exposure = 0.0 if self.credit is None else self.credit.exposure(time)
        return jnp.exp(-integral(self.rate, time) - exposure)

    def carry(self, time: Real) -> Number:
        """The rate less the yield, integrated from today to `time`."""
        return integral(self.rate, time) - integral(self.dividend_yield, time)

    def growth_and_paid(self, time: Number) -> tuple[jax.Array, jax.Array]:
        """The price at `time` is growth·(Z − paid), where Z starts at the spot and has no drift.

        `paid` is today's value of the cash dividends up to then.
        """
        growth, dividends = jnp.exp(self.carry(time)), self.dividends
        if dividends is None:
            return growth, jnp.zeros_like(growth)
        cash, proportion = (x * (dividends.times > ROUND_OFF) for x in dividends.amounts())
        is_paid = dividends.times <= jnp.asarray(time)[..., None] + ROUND_OFF
        carried = jax.vmap(self.carry, -1, -1)(dividends.times)
        paid = jnp.sum(is_paid * cash / (jnp.exp(carried) * jnp.cumprod(1 - proportion, -1)), -1)
        return growth * jnp.prod(1 - is_paid * proportion, -1), paid

    def forward(self, time: Number) -> jax.Array:
        """The forward price, net of dated dividends."""
        growth, paid = self.growth_and_paid(time)
        return growth * (self.spot - paid)

    def typical_variance(self, time: Real) -> Number:
        """About the variance of the log price from today to `time`, for sizing a grid."""
        variance = -2 * self.exponent(_SMALL_FREQUENCY + 0j).real / _SMALL_FREQUENCY**2 * time
        process = self.variance_process
        return variance if process is None else variance + process.expected_total(time)

    def exponent(self, u: Real | complex) -> Number:
        """ψ(u) at complex u, where E exp(iuX) = exp(tψ(u)) after t years.

        X is the part of the log price that has independent increments, without any drift.
        """
        raise NotImplementedError(f"{type(self).__name__} must define exponent(self, u)")

    def revival(self, u: Number) -> Real:
        """A bound on how far Re ψ rises above Re ψ(u) at higher frequencies, if it oscillates."""
        return 0.0

    @property
    def brownian_vol(self) -> Real:
        """The vol of the Brownian motion within `exponent`, or the mean of a diffusion's vols."""
        return np.float64(0.0)

    def log_characteristic(self, u: Number, time: Number) -> Number:
        """ln E exp(iuX) at complex u, for X = ln(S/forward) at `time`, dated dividends aside."""
        total = time * (self.exponent(u) - 1j * u * self.exponent(np.complex128(-1j)).real)
        process = self.variance_process
        return total if process is None else total + process.log_characteristic(u, time)

    @property
    def highest_vol(self) -> Real:
        """A vol that the noise between large jumps seldom or never exceeds."""
        raise NotImplementedError

    @property
    def jumps_per_year(self) -> Number | None:
        """The rate of the jumps that a `move` counts one by one, or None if it counts none."""
        return vars(self).get("jump_rate")

    def steps_exactly(self, is_watched: bool) -> bool:
        """Whether a `move` of any length is exact, with a barrier monitored if `is_watched`."""
        raise NotImplementedError

    def move(self, variance: Real, spot: Number, start: Number, end: Number, draws: Draws) -> Move:
        """The law of the log price's next step, less the carry, given these draws.

        It is for one market and many paths, each with its `spot`, and its `variance` if that is
        a factor.
        """
        raise NotImplementedError


def integral(rate: Real | RateCurve, time: Real) -> Any:
    """A flat rate or a curve, integrated from today to `time`."""
    return rate.integral(time) if isinstance(rate, RateCurve) else rate * time


def shifted(field: Any, shift: Real) -> Any:
    """A number, a curve or a surface, moved in parallel."""
    return field.shifted(shift) if isinstance(field, Node) else field + shift  # type: ignore[attr-defined]
