"""The protocol that every pricing method follows."""

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxparis.execution.tiles import Kernel, in_tiles, tile_for_cores
from jaxparis.methods.sensitivities import DEFAULT_GREEKS, greek_errors, sensitivities, unit_greeks
from jaxparis.numerics.pytree import Node, Number, Real, batch_shape
from jaxparis.numerics.rules import check_count, is_traced
from jaxparis.numerics.static_sizes import largest, rounded_up

_SMALL_TILE, _SMALL_BATCHES = 64, 20


class Estimate(NamedTuple):
    """Values with their estimated absolute errors.

    `fits` is false where traced numbers lie outside what the method's settings can hold. Those
    elements become NaN; with concrete numbers, `Method.sized` has raised instead. `rough`
    is a less accurate value, if the method has one: the gap between its Greeks and those of `value`
    estimates their error.
    """

    value: Real
    error: Real
    fits: Real = True
    rough: Number | None = None

    @classmethod
    def total(cls, legs: Sequence[tuple[float, "Estimate"]]) -> "Estimate":
        """The weighted sum of some estimates. Their errors add."""
        return cls(
            value=sum(weight * leg.value for weight, leg in legs),
            error=sum(abs(weight) * leg.error for weight, leg in legs),
            fits=functools.reduce(operator.and_, (leg.fits for _, leg in legs)),
        )


class Method(Node):
    """Frozen settings for one algorithm.

    A method defines `obstacles` and `estimate`. Validation, compilation, status and Greeks are
    added around it by `price` and `greeks`.

    >>> import jaxparis as jp
    >>> isinstance(jp.methods.Laplace(), jp.methods.Method)
    True
    """

    tolerance: ClassVar[float] = np.inf
    """The largest error, as a share of the contract's scale, that still has a status of 0."""

    preference: ClassVar[int | None] = None
    """With no method named, the lowest-numbered one that applies is used. None is never chosen."""

    needs_float64: ClassVar[bool] = True

    simulates: ClassVar[bool] = False
    """Whether its errors are standard errors."""

    book_sizes: ClassVar[tuple[int, ...]] = (1, 2, 4, 8, 16, 32)
    """The batch sizes that a book's rows are padded or cut to. Each costs one compile."""

    quick_compile_rows: ClassVar[int] = 1024
    """Batches of fewer rows are compiled sooner, into a kernel that may run slower."""

    @property
    def name(self) -> str:
        return type(self).__name__

    def tolerance_in(self, market: Any) -> float:
        """The `tolerance`, for a method that is more exact in some markets than in others."""
        return self.tolerance

    def compiles_quickly(self, size: int) -> bool:
        """Whether a batch of this `size` is better compiled quickly than fully optimized."""
        return self.book_sizes[0] > 1 and size < self.quick_compile_rows

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        """What it cannot price in this structure, each worded to follow "cannot price"."""
        raise NotImplementedError

    def sized(self, terms: Any, market: Any) -> Self:
        """The method with its static sizes read from the inputs. Runs outside `jit`."""
        return self

    def narrowed(self, terms: Any, market: Any) -> "Method":
        """A method that compiles less, and is right for just these concrete numbers."""
        return self

    def refined(self, terms: Any, market: Any, names: tuple[str, ...]) -> Self | None:
        """Finer settings, to try outside a trace where a price or a named Greek missed."""
        return None

    def book_settings(self) -> list[Self]:
        """The settings to try in turn on a book's batches: first those that most rows can share."""
        return [self]

    def parts(self, terms: Any, market: Any) -> tuple[int, ...]:
        """How many independent pieces each axis of the batch holds, to share among CPU cores."""
        return batch_shape(terms, market)

    def shares_strikes(self, terms: Any) -> bool:
        """Whether `tiled` prices options that differ only in payoff much faster together."""
        return False

    def is_small(self, terms: Any, market: Any) -> bool:
        """Whether the batch is small enough to be flattened and run through one small kernel."""
        least = self.book_sizes[0]
        return least > 1 and math.prod(batch_shape(terms, market)) <= _SMALL_BATCHES * least

    def tiled(self, kernel: Kernel, terms: Any, market: Any) -> Any:
        """`kernel(method, terms, market)` on a concrete batch, in pieces of a few fixed shapes."""
        shape, one = batch_shape(terms, market), functools.partial(kernel, self)
        if self.is_small(terms, market):
            tile: tuple[int, ...] = (min(self.book_sizes[0], _SMALL_TILE),)
            return in_tiles(one, terms, market, groups=[range(len(shape))], tile=tile, fills=True)
        tile = tile_for_cores(shape, self.parts(terms.hardest_leg, market))
        return in_tiles(one, terms, market, groups=[[i] for i in range(len(shape))], tile=tile)

    def greeks_with(self, terms: Any, market: Any, names: tuple[str, ...]) -> tuple[str, ...]:
        """The named Greeks, and those that cost less to find now than to compile for later."""
        return (*DEFAULT_GREEKS, *names) if self.is_small(terms, market) else names

    def asking(self, names: tuple[str, ...]) -> Self:
        """The method, set to skip the work for other Greeks if that needs no new compile.

        Only the named Greeks are then sure to be right.
        """
        return self

    def estimate(self, terms: Any, market: Any) -> Estimate:
        """Price a batch of valid inputs. Runs inside `jit`, and must be differentiable."""
        raise NotImplementedError

    def greeks(
        self, terms: Any, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        """The estimate, the named Greeks, and their errors if it has a measure of its own."""

        def values(terms: Any, market: Any) -> tuple[Number, Estimate]:
            estimate = self.estimate(terms, market)
            found = [x for x in (estimate.value, estimate.rough) if x is not None]
            return jnp.stack(jnp.broadcast_arrays(*found)), estimate

        estimate, both = sensitivities(values, terms, market, names)
        slopes, rough = ({name: x[i] for name, x in both.items()} for i in (0, -1))
        if estimate.rough is None:
            return estimate, slopes, None
        units = unit_greeks(terms, market)
        return estimate, slopes, greek_errors(estimate.error, slopes, rough, units)


def check_size(method: Method, name: str, least: int, most: int) -> None:
    """Raise a ValueError unless the setting `name` is a whole number in this range."""
    check_count(f"{method.name}.{name}", getattr(method, name), most, least)


def room(
    method: Method,
    name: str,
    needed: Real,
    least: int,
    most: int,
    bound: int | None = None,
    steps: tuple[float, ...] = (1.0, 1.5),
) -> int:
    """The array size in the setting `name`: the user's, or else the largest `needed`, rounded up.

    It lies from `least` to `most`, and `steps` is as in `rounded_up`. If `needed` is traced,
    `bound` is used in its place.
    """
    given = getattr(method, name)
    if is_traced(needed):
        if given is not None:
            return given
        if bound is None:
            raise ValueError(
                f"{method.name} cannot read its {name} from traced inputs: pass "
                f"method=jp.methods.{method.name}({name}=...) with enough for every contract, "
                "or the .method of an untraced evaluate"
            )
        needed = bound
    size = largest(needed)
    if size > (given or most):
        cause = f"{name}={given} is too few" if given else f"its limit is {most:,}"
        raise ValueError(f"{method.name} needs {size:,} {name} here, and {cause}")
    return given or min(rounded_up(size, least, steps), most)
