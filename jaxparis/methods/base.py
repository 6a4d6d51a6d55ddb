"""The protocol that every pricing method follows."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jaxparis.methods.sensitivities import sensitivities
from jaxparis.numerics.pytree import Node, Number


class Estimate(NamedTuple):
    """Values with their estimated absolute errors.

    `fits` is false where traced numbers lie outside what the method's settings can hold. Those
    elements become NaN; with concrete numbers, `Method.sized` has raised instead.
    """

    value: Number
    error: Number
    fits: Number = True


class Method(Node):
    """Frozen settings for one algorithm.

    A method defines `obstacles` and `estimate`. Validation, compilation, status and Greeks are
    added around it by the verbs.
    """

    tolerance: ClassVar[float] = np.inf
    """The largest error, as a share of the contract's scale, that still has a status of 0."""

    preference: ClassVar[int | None] = None
    """With no method named, the lowest that can price a contract does. None is never chosen."""

    needs_float64: ClassVar[bool] = True

    book_sizes: ClassVar[tuple[int, ...]] = (1, 2, 4, 8, 16, 32)
    """The batch sizes that a book's rows are padded or cut to. Each costs one compile."""

    @property
    def name(self) -> str:
        return type(self).__name__

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        """What it cannot price in this structure, each worded to follow "cannot price"."""
        raise NotImplementedError

    def sized(self, terms: Any, market: Any) -> Self:
        """The method with its static sizes read from the inputs. Runs outside `jit`."""
        return self

    def estimate(self, terms: Any, market: Any) -> Estimate:
        """Price a batch of valid inputs. Runs inside `jit`, and must be differentiable."""
        raise NotImplementedError

    def greeks(
        self, terms: Any, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        """The estimate, the named Greeks, and their standard errors if it simulates."""

        def value(terms: Any, market: Any) -> tuple[Number, Estimate]:
            estimate = self.estimate(terms, market)
            return estimate.value, estimate

        return *sensitivities(value, terms, market, names), None


def check_size(method: Method, name: str, least: int, most: int) -> None:
    """Raise a ValueError unless the setting `name` is a whole number in this range."""
    size = getattr(method, name)
    if (
        isinstance(size, bool)
        or not isinstance(size, int | np.integer)
        or not least <= size <= most
    ):
        raise ValueError(
            f"{method.name}.{name} must be a whole number from {least} to {most:,}, not {size!r}"
        )
