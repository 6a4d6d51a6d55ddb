"""What an option pays when it is exercised."""

from typing import ClassVar

from jaxparis.numerics.pytree import Node, Number, number
from jaxparis.numerics.rules import NON_NEGATIVE


class Call(Node):
    """Pays the price less the strike, if that is positive."""

    strike: Number = number(NON_NEGATIVE)
    sign: ClassVar[float] = 1.0


class Put(Node):
    """Pays the strike less the price, if that is positive."""

    strike: Number = number(NON_NEGATIVE)
    sign: ClassVar[float] = -1.0


class Cash(Node):
    """Pays a fixed amount."""

    amount: Number = number(NON_NEGATIVE)
    sign: ClassVar[float] = 0.0


Payoff = Call | Put | Cash
