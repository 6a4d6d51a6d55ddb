"""The status that comes with every result."""

import enum
import warnings

import numpy as np

from jaxparis.numerics.pytree import Number
from jaxparis.numerics.rules import is_traced

_MOST_COPIED = 2**20


class Status(enum.IntEnum):
    """The codes in a `.status` array.

    >>> import jaxparis as jp
    >>> jp.Status(2).name, jp.Status(2).wording
    ('INACCURATE', 'the method missed its accuracy')
    """

    OK = 0
    BAD_INPUT = 1
    INACCURATE = 2
    OUT_OF_RANGE = 3
    NO_SOLUTION = 4

    @property
    def wording(self) -> str:
        """The cause in words, as a book shows it."""
        return _WORDINGS[self]


_WORDINGS = {
    Status.OK: "ok",
    Status.BAD_INPUT: "an input is not valid",
    Status.INACCURATE: "the method missed its accuracy",
    Status.OUT_OF_RANGE: "the inputs lie outside the range of the method's settings",
    Status.NO_SOLUTION: "there is no solution in the range",
}


class AccuracyWarning(UserWarning):
    """Some results have a status other than 0.

    >>> import jaxparis as jp
    >>> issubclass(jp.AccuracyWarning, UserWarning)
    True
    """


def is_unusable(status: Number) -> Number:
    """Where a result is NaN."""
    return (status != Status.OK) & (status != Status.INACCURATE)


def warn_unless_ok(status: Number, values: Number, method: str) -> None:
    """Warn the user's code about a status that is not 0 throughout, unless it is in a trace.

    Under `grad` the status is concrete, and only the values show the trace.
    """
    if is_traced(status, values) or not status.is_fully_addressable:
        return
    is_far = len(status.devices()) > 1 or status.size > _MOST_COPIED
    if is_far and not status.any():  # Spares a copy to the host.
        return
    codes = np.asarray(status)
    if codes.any():
        index = tuple(int(i) for i in np.argwhere(codes)[0])
        warnings.warn(
            f"{method}: {Status(codes[index]).wording} for {np.count_nonzero(codes)} of "
            f"{codes.size} results, first at index {index}; see evaluate(...).status and .error",
            AccuracyWarning,
            stacklevel=3,
        )
