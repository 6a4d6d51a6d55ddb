"""The lognormal market, and what every market has in common."""

from typing import Any, Self

import jax.numpy as jnp

from jaxparis.markets.curves import Dividends, LocalVol, RateCurve, VolCurve
from jaxparis.numerics.pytree import Node, Number, number
from jaxparis.numerics.rules import NON_NEGATIVE, POSITIVE


class Market(Node):
    """A model of one underlying. Each has a `spot`, a `rate` and a `dividend_yield`."""

    spot: Number = number(POSITIVE)

    def bumped(self, spot: Number, vol: Number, rate: Number) -> Self:
        """The market with these amounts added, in parallel along any curve."""
        raise NotImplementedError

    def discount(self, time: Number) -> Number:
        """Today's value of one unit paid at `time`."""
        raise NotImplementedError


class Credit(Node):
    """A model of an issuer's default risk. It bears on bonds, and not on options."""


class BlackScholes(Market):
    """A lognormal price. Rates are continuously compounded, and a vol of 0.2 is 20%."""

    vol: Number = number(NON_NEGATIVE, also=(VolCurve, LocalVol))
    rate: Number = number(also=(RateCurve,))
    dividend_yield: Number = number(default=0.0, also=(RateCurve,))
    credit: Any = None
    dividends: Dividends | None = None

    def check_structure(self) -> None:
        if not isinstance(self.credit, Credit | None):
            raise ValueError(f"BlackScholes.credit must be a credit model, not {self.credit!r}")
        if not isinstance(self.dividends, Dividends | None):
            raise ValueError(f"BlackScholes.dividends must be Dividends, not {self.dividends!r}")

    @property
    def is_flat(self) -> bool:
        """Whether the vol, the rate and the yield are constants, with no dated dividends."""
        varying = (self.vol, self.rate, self.dividend_yield, self.dividends)
        return not any(isinstance(field, Node) for field in varying)

    def bumped(self, spot: Number, vol: Number, rate: Number) -> Self:
        return self.altered(
            spot=self.spot + spot, vol=shifted(self.vol, vol), rate=shifted(self.rate, rate)
        )

    def discount(self, time: Number) -> Number:
        return jnp.exp(-integral(self.rate, time))

    def carry(self, time: Number) -> Number:
        """The rate less the yield, integrated from today to `time`."""
        return integral(self.rate, time) - integral(self.dividend_yield, time)

    def variance(self, time: Number) -> Number:
        """The variance of the log price from today to `time`. A local vol has none."""
        return self.vol.variance(time) if isinstance(self.vol, VolCurve) else self.vol**2 * time

    def step_variance(self, spot: Number, start: Number, end: Number) -> Number:
        """The variance of the log price over a short step from `spot`, for one market."""
        if isinstance(self.vol, LocalVol):
            return self.vol.at(spot, (start + end) / 2) ** 2 * (end - start)
        return self.variance(end) - self.variance(start)


def integral(rate: Number, time: Number) -> Number:
    """A flat rate or a curve, integrated from today to `time`."""
    return rate.integral(time) if isinstance(rate, RateCurve) else rate * time


def shifted(field: Any, shift: Number) -> Any:
    """A number or a curve, moved in parallel."""
    return (
        field.shifted(shift)
        if isinstance(field, RateCurve | VolCurve | LocalVol)
        else field + shift
    )
