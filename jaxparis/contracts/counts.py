"""The three counting clocks as one, so that they share a compiled kernel."""

from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.numerics.pytree import Floats, number
from jaxparis.numerics.rules import FLAG


class WindowCount(WindowTrigger):
    """On fixings, a `Parisian` where `resets` is 1 and a `ParAsian` where it is 0.

    A `Touch` is either of them with a window of 0.
    """

    resets: Floats = number(FLAG, default=True, kw_only=True)  # type: ignore[assignment, misc]
