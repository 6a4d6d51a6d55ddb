"""Results as tables for people: as text, and as labelled pandas frames."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxparis.support.extras import require

if TYPE_CHECKING:
    import pandas

Labels = Sequence[Any] | ArrayLike

_MOST_ROWS = 20


def to_frame(result: Any, /, **axes: Labels) -> "pandas.DataFrame":
    """Prices or a result as a pandas frame, with a row for each element of the batch.

    Args:
        result: an array, which becomes the column `value`, or what `evaluate`, `greeks` or `hedge`
            returns, whose figures become columns.
        axes: the name and the labels of each axis, in order. Those that are left out are numbered.

    >>> import jaxparis as jp
    >>> strikes, spots = np.ix_([90.0, 110.0], [95.0, 100.0, 105.0])
    >>> prices = jp.price(jp.Option(jp.Call(strikes), 1.0), jp.BlackScholes(spots, 0.2, 0.0))
    >>> frame = jp.to_frame(prices, strike=strikes, spot=spots)
    >>> round(float(frame.loc[(110.0, 100.0), "value"]), 2)
    4.29
    """
    if hasattr(result, "to_frame"):
        return result.to_frame(**axes)
    return frame_of(columns_of(result) if isinstance(result, tuple) else {"value": result}, axes)


def as_table(result: Any) -> str:
    """The `repr` of a named tuple of results: its arrays as a table, under the name of any method.

    An array with more axes than the status takes a column for each entry.
    """
    columns, title = dict[str, ArrayLike](), type(result).__name__
    rank = np.ndim(getattr(result, "status", result[0]))
    for name, x in columns_of(result).items():
        entries = np.ndindex(np.shape(x)[rank:])
        columns |= {name + "".join(f"[{i}]" for i in own): x[..., *own] for own in entries}
    if (method := getattr(result, "method", None)) is not None:
        title += f" by {method}"
    return text_of(title, columns) if columns else f"{title}{tuple(result)}"


def columns_of(result: Any) -> dict[str, Any]:
    """The fields of a named tuple that are arrays."""
    return {
        name: x for name, x in result._asdict().items() if isinstance(x, jax.Array | np.ndarray)
    }


def frame_of(columns: Mapping[str, ArrayLike], axes: Mapping[str, Labels]) -> "pandas.DataFrame":
    """A frame of these columns, which broadcast. Its index has a level for each of their axes."""
    pd = require("pandas", "pandas", "a frame")
    arrays = np.broadcast_arrays(*columns.values())
    shape, given = arrays[0].shape, {name: np.ravel(x) for name, x in axes.items()}
    if tuple(map(len, given.values())) != shape[: len(given)]:
        sizes = ", ".join(f"{name} has {len(x)}" for name, x in given.items())
        raise ValueError(f"the labels must fit the axes of the shape {shape}, and {sizes}")
    given |= {f"axis_{i}": np.arange(shape[i]) for i in range(len(given), len(shape))}
    levels = list(given.values()) or [np.zeros(1, int)]
    index = pd.MultiIndex.from_product(levels, names=list(given) or None)
    cells = dict(zip(columns, map(np.ravel, arrays), strict=True))
    return pd.DataFrame(cells, index.get_level_values(0) if len(levels) == 1 else index)


def text_of(title: str, columns: Mapping[str, ArrayLike]) -> str:
    """A table of these columns, which broadcast. A long one shows its first and last rows."""
    if not all(map(_is_readable, columns.values())):
        return f"{title}({', '.join(f'{name}={x!r}' for name, x in columns.items())})"
    arrays = np.broadcast_arrays(*columns.values())
    shape, size, half = arrays[0].shape, arrays[0].size, _MOST_ROWS // 2
    shown = range(size) if size <= _MOST_ROWS else [*range(half), *range(size - half, size)]
    rows = [["", *columns]] + [
        [",".join(map(str, np.unravel_index(i, shape))), *(f"{x.flat[i]:.6g}" for x in arrays)]
        for i in shown
    ]
    if size > _MOST_ROWS:
        rows.insert(1 + half, ["…"] * len(rows[0]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])


def _is_readable(x: Any) -> bool:
    is_numbers = isinstance(x, jax.Array | np.ndarray | np.generic | float | int)
    return is_numbers and not isinstance(x, jax.core.Tracer)
