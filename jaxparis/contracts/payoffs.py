"""What an option pays when it is exercised, as users write it and as methods see it."""

import functools
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.pytree import Floats, Node, Number, number
from jaxparis.numerics.rules import FLAG, NON_NEGATIVE

_ZERO, _ONE = np.float64(0.0), np.float64(1.0)


class Payoff(Node):
    """Any function of the last price. A subclass defines `__call__`, and perhaps `breaks`.

    >>> import jaxparis as jp
    >>> class Squared(jp.Payoff):
    ...     def __call__(self, spot):
    ...         return spot**2 / 100
    >>> jp.Option(Squared(), maturity=1.0)
    Option(payoff=Squared(), maturity=1)
    """

    def __call__(self, spot: Number) -> Number:
        """What is paid at each `spot`, written in JAX. It must broadcast with the fields."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, spot)")

    def breaks(self) -> tuple[Number, ...]:
        """The prices at which it bends or jumps. Up to 12 others are found by a scan."""
        return ()

    def size(self, spot: Number) -> Number:
        """About how large the amounts at stake are near `spot`: errors are judged against it."""
        near = [spot * multiple for multiple in (0.5, 0.8, 1.0, 1.25, 2.0)]
        near += [price * side for price in self.breaks() for side in (0.999, 1.001)]
        return functools.reduce(jnp.maximum, (abs(self(price)) for price in near))

    def shared_form(self) -> "Payoff":
        """The form that methods take. Payoffs that share a kernel share its class."""
        return self


class Ramp(Payoff):
    """A call, a put or cash: `amount` + `slope`·(S − `strike`) on one `side` of the strike.

    `side` is +1 above and −1 below. It has no jump, so only a strike of 0 has an `amount`.
    """

    side: Floats = number()
    strike: Floats = number(NON_NEGATIVE)
    slope: Floats = number()
    amount: Floats = number(NON_NEGATIVE)

    @property
    def at_strike(self) -> Number:
        """What is paid just on the paying side of the strike."""
        return self.amount

    @property
    def cash(self) -> Number:
        """The constant term: in the money, the payoff is `slope`·S + `cash`."""
        return self.at_strike - self.slope * self.strike

    @property
    def bend(self) -> Number:
        """By how much the slope rises at the strike."""
        return self.side * self.slope

    @property
    def pays_everywhere(self) -> Number:
        return (self.strike == 0) & (self.side > 0)

    def __call__(self, spot: Number) -> Number:
        return self.bend * jnp.maximum(self.side * (spot - self.strike), 0.0) + self.step(spot)

    def step(self, spot: Number) -> Number:
        """The cash or digital part: the payoff less its call or put part."""
        return self.amount

    def breaks(self) -> tuple[Number, ...]:
        return (self.strike,)

    def size(self, spot: Number) -> Number:
        return abs(self.slope) * (spot + self.strike) + self.amount


class Binary(Ramp):
    """A `Ramp` that may jump: at the strike by `amount`, and by the strike too if `in_kind`."""

    in_kind: Floats = number(FLAG)

    @property
    def at_strike(self) -> Number:
        return self.amount + self.in_kind * self.strike

    def step(self, spot: Number) -> Number:
        return jnp.where(self.side * (spot - self.strike) > 0, self.at_strike, 0.0)


class _Standard(Payoff):
    """A payoff that is a `Ramp` under another name."""

    def __call__(self, spot: Number) -> Number:
        return self.shared_form()(spot)

    def breaks(self) -> tuple[Number, ...]:
        return self.shared_form().breaks()


class _Vanilla(_Standard):
    strike: Floats = number(NON_NEGATIVE)
    sign: ClassVar[float]

    def shared_form(self) -> Ramp:
        sign = np.float64(self.sign)
        return Ramp.unchecked(side=sign, strike=self.strike, slope=sign, amount=_ZERO)


class Call(_Vanilla):
    """Pays the price less the strike, if that is positive.

    Args:
        strike: a price, zero or more.

    >>> import jaxparis as jp
    >>> float(jp.Call(100)(112.0))
    12.0
    """

    sign: ClassVar[float] = 1.0


class Put(_Vanilla):
    """Pays the strike less the price, if that is positive.

    Args:
        strike: a price, zero or more.

    >>> import jaxparis as jp
    >>> float(jp.Put(100)(88.0))
    12.0
    """

    sign: ClassVar[float] = -1.0


class Cash(_Standard):
    """Pays a fixed amount.

    Args:
        amount: zero or more.

    >>> import jaxparis as jp
    >>> market = jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> round(float(jp.price(jp.Option(jp.Cash(100), 1.0), market)), 2)
    95.12
    """

    amount: Floats = number(NON_NEGATIVE)
    sign: ClassVar[float] = 0.0

    def shared_form(self) -> Ramp:
        return Ramp.unchecked(side=_ONE, strike=_ZERO, slope=_ZERO, amount=self.amount)


class _Digital(_Standard):
    strike: Floats = number(NON_NEGATIVE)
    amount: Floats = number(NON_NEGATIVE, default=1.0)
    side: ClassVar[float]

    def shared_form(self) -> Binary:
        side = np.float64(self.side)
        return Binary.unchecked(
            side=side, strike=self.strike, slope=_ZERO, amount=self.amount, in_kind=_ZERO
        )


class DigitalCall(_Digital):
    """Pays `amount` if the price ends above the strike.

    Args:
        strike: a price, zero or more.
        amount: what is paid.

    >>> import jaxparis as jp
    >>> float(jp.DigitalCall(100, amount=5)(101.0))
    5.0
    """

    side: ClassVar[float] = 1.0


class DigitalPut(_Digital):
    """Pays `amount` if the price ends below the strike.

    Args:
        strike: a price, zero or more.
        amount: what is paid.

    >>> import jaxparis as jp
    >>> float(jp.DigitalPut(100, amount=5)(99.0))
    5.0
    """

    side: ClassVar[float] = -1.0


class _Asset(_Standard):
    strike: Floats = number(NON_NEGATIVE)
    side: ClassVar[float]

    def shared_form(self) -> Binary:
        side = np.float64(self.side)
        return Binary.unchecked(
            side=side, strike=self.strike, slope=_ONE, amount=_ZERO, in_kind=_ONE
        )


class AssetCall(_Asset):
    """Pays the price itself if it ends above the strike.

    Args:
        strike: a price, zero or more.

    >>> import jaxparis as jp
    >>> float(jp.AssetCall(100)(112.0))
    112.0
    """

    side: ClassVar[float] = 1.0


class AssetPut(_Asset):
    """Pays the price itself if it ends below the strike.

    Args:
        strike: a price, zero or more.

    >>> import jaxparis as jp
    >>> float(jp.AssetPut(100)(88.0))
    88.0
    """

    side: ClassVar[float] = -1.0
