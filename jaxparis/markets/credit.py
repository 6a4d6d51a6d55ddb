"""An issuer's credit: three models of what default risk takes from a convertible bond.

Each discounts the whole bond at the rate plus a spread or a hazard rate, and adds back, at that
same intensity, the part that is not exposed to default: the recovery, or the equity part. The two
spread models need a second number at each node, `equity`, to tell which part that is. A method
rolls it back like a value, and the model says what each decision does to it. Under `HazardRate` it
is None.
"""

from typing import ClassVar

import jax.numpy as jnp

from jaxparis.markets.base import Credit, integral
from jaxparis.markets.curves import RateCurve
from jaxparis.numerics.pytree import Floats, FloatsOr, Number, Real, number
from jaxparis.numerics.rules import FRACTION, NON_NEGATIVE

__all__ = ["BlendedDiscount", "HazardRate", "TsiveriotisFernandes"]


class BondCredit(Credit):
    """What a bond's method asks of a credit model."""

    defaults: ClassVar[bool] = False
    """Whether `exposure` is that of a default, which has a chance, and not only a discount."""
    has_equity: ClassVar[bool] = False

    def exposure(self, time: Real) -> Number:
        """The spread or the hazard rate, integrated from today to `time`."""
        raise NotImplementedError

    def compensation(self, time: Real) -> Real:
        """The extra growth of the share's log price by `time` that pays for its own default."""
        return 0.0

    def earn(
        self, share: Number, value: Number, equity: Number, face: Real, parity: Real
    ) -> tuple[Number, Number]:
        """The value and the equity after adding back `share` times the part not exposed to default.

        Over a step, `share` is about the intensity times the step's length.
        """
        raise NotImplementedError

    def ended(self, equity: Real, value: Real, converts: Real, has_funds: bool) -> Real:
        """The equity of a bond that ends at this `value`, as shares with the chance `converts`."""
        return equity


class SpreadCredit(BondCredit):
    """A model given by the straight bond's continuously compounded `spread`, or a curve of it."""

    spread: FloatsOr[RateCurve] = number(NON_NEGATIVE, also=(RateCurve,))

    has_equity: ClassVar[bool] = True

    def exposure(self, time: Real) -> Number:
        return integral(self.spread, time)


class BlendedDiscount(SpreadCredit):
    """Discounts at the rate plus `spread` times the chance that the bond is never converted.

    This is the model of Avellaneda and Wu's equations (16) to (21), and the equity is the chance
    of conversion. As in QuantLib, a put or a call for cash leaves that chance as it was.

    Args:
        spread: a year, continuously compounded, where 0.03 is 3%; or a `RateCurve`.

    >>> import jaxparis as jp
    >>> jp.BlackScholes(50, 0.3, 0.04, credit=jp.BlendedDiscount(0.03)).credit
    BlendedDiscount(spread=0.03)
    """

    def earn(
        self, share: Number, value: Number, equity: Number, face: Real, parity: Real
    ) -> tuple[Number, Number]:
        return value + share * equity * value, equity

    def ended(self, equity: Real, value: Real, converts: Real, has_funds: bool) -> Real:
        return equity + converts * (1 - equity)


class TsiveriotisFernandes(SpreadCredit):
    """Discounts coupons, puts and the redemption at the rate plus `spread`, and shares at the rate.

    The equity is the value less those cash flows. An issuer that calls has the money, so a call
    counts as equity.

    Args:
        spread: a year, continuously compounded, where 0.03 is 3%; or a `RateCurve`.

    >>> import jaxparis as jp
    >>> jp.BlackScholes(50, 0.3, 0.04, credit=jp.TsiveriotisFernandes(0.03)).credit
    TsiveriotisFernandes(spread=0.03)
    """

    def earn(
        self, share: Number, value: Number, equity: Number, face: Real, parity: Real
    ) -> tuple[Number, Number]:
        return value + share * equity, equity + share * equity

    def ended(self, equity: Real, value: Real, converts: Real, has_funds: bool) -> Real:
        return value if has_funds else converts * value


class HazardRate(BondCredit):
    """Default arrives at `intensity` a year, or along a curve of it.

    The share then loses `share_loss` of its price. The holder takes the better of `recovery`
    times the face and, if conversion is open, the fallen shares.

    Args:
        intensity: defaults a year, or a `RateCurve`.
        recovery, share_loss: shares from 0 to 1.

    >>> import jaxparis as jp
    >>> round(float(jp.HazardRate(intensity=0.02).exposure(5.0)), 2)
    0.1
    """

    intensity: FloatsOr[RateCurve] = number(NON_NEGATIVE, also=(RateCurve,))
    recovery: Floats = number(FRACTION, default=0.4)
    share_loss: Floats = number(FRACTION, default=1.0)

    defaults: ClassVar[bool] = True

    def exposure(self, time: Real) -> Number:
        return integral(self.intensity, time)

    def compensation(self, time: Real) -> Real:
        return self.share_loss * self.exposure(time)

    def earn(
        self, share: Number, value: Number, equity: Number, face: Real, parity: Real
    ) -> tuple[Number, Number]:
        cash, shares = self.recovery * face, (1 - self.share_loss) * parity
        return value + share * jnp.where(shares > cash, shares, cash), equity


def credit_of(credit: Credit | None) -> BondCredit:
    """The model, or one under which the issuer cannot default."""
    riskless = HazardRate.unchecked(intensity=0.0, recovery=0.0, share_loss=1.0)
    return credit if isinstance(credit, BondCredit) else riskless
