"""Numbers that are valid, but almost surely in another unit than their writer meant."""

import inspect
import warnings
from typing import Any

import numpy as np

from jaxparis.numerics.rules import is_traced


class UnitWarning(UserWarning):
    """A number looks like days where years are meant, or like percent where a fraction is.

    >>> import jaxparis as jp
    >>> issubclass(jp.UnitWarning, UserWarning)
    True
    """


def warn_of_slip(field: str, values: Any, is_slip: Any, remedy: str) -> None:
    """Warn of the first of `values` that `is_slip` marks as likely in the wrong unit.

    The warning points at the user's own line, and `remedy` may quote the value as {0}. Traced
    values are not checked.
    """
    if is_traced(values, is_slip) or not np.any(is_slip):
        return
    value = np.broadcast_to(values, np.shape(is_slip))[np.asarray(is_slip)].flat[0]
    frame, level = inspect.currentframe(), 1
    while frame and (
        frame.f_globals.get("__name__", "").partition(".")[0] in ("jaxparis", "dataclasses")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{field} is {value:g}: {remedy.format(value)}", UnitWarning, stacklevel=level)
