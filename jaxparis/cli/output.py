"""What commands show: a table on a terminal, plain CSV in a pipe, and progress on a terminal."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxparis.book.units import result_units
from jaxparis.book.writing import typed, write_csv, writer_for
from jaxparis.support.extras import require
from jaxparis.support.files import check_outputs, kept_file_note, whole_file

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_MOST_ROWS = 200
_LONG_WAIT = 15.0
"""In seconds."""
_FORMATS = (
    {"error": ".0e", "price": ",.7g"}
    | dict.fromkeys(("spot", "barrier", "strike", "years", "closes_counted", "closes_left"), "g")
    | dict.fromkeys(("delta", "gamma", "vega", "rho", "theta", "vanna", "volga"), ",.6g")
    | dict.fromkeys(("spot_shift", "vol_shift", "vol", "rate", "chance_this_week"), ".2%")
)
"""Formats of the columns that are not money totals. Per-unit figures vary too much between rows
for a fixed number of decimals."""


def destination(path: str | None) -> Callable[[dict[str, Any]], None]:
    """What delivers Arrow columns to the file `path`, or else to standard output."""
    if jax.process_index() > 0:
        return lambda columns: None
    if path not in (None, "-"):
        return writer_for(path)
    if sys.stdout.isatty():
        return _show_table
    return lambda columns: write_csv(columns, sys.stdout.buffer)


def note(message: str) -> None:
    """A line on standard error, from the first process only."""
    if jax.process_index() == 0:
        print(message, file=sys.stderr)


def may_replace(path: str | None, has_priced_nothing: bool) -> bool:
    """Whether to write to `path`. If not, the user is told why."""
    if cause := kept_file_note(path, has_priced_nothing):
        note(f"jaxparis: {cause}")
    return not cause


class Bar:
    """A progress bar that says when kernels are compiling. With no `display` it shows nothing."""

    def __init__(self, label: str, total: int, display: "Progress | None") -> None:
        self.label, self.display = label, display
        self._compiles, self._lock = 0, threading.Lock()
        if display is not None:
            self._task = display.add_task(label, total=total)

    @property
    def doing(self) -> str:
        return "Compiling" if self._compiles else self.label

    def advance(self, done: int) -> None:
        if self.display is not None:
            self.display.advance(self._task, done)

    def count_compiles(self, change: int) -> None:
        with self._lock:
            self._compiles += change
            if self.display is not None:
                self.display.update(self._task, description=self.doing, refresh=True)


@contextlib.contextmanager
def progress_bar(label: str, total: int) -> Iterator[Bar]:
    """A bar that shows on a terminal. Anywhere else, a long wait gets one line."""
    if not sys.stderr.isatty() or jax.process_index() > 0:
        bar = Bar(label, total, None)
        timer = threading.Timer(_LONG_WAIT, lambda: note(f"jaxparis: still {bar.doing.lower()}"))
        timer.start()
        try:
            yield bar
        finally:
            timer.cancel()
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn

    columns = (SpinnerColumn(), *Progress.get_default_columns())
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        display.console.show_cursor()  # Ctrl-C leaves no time to bring it back.
        yield Bar(label, total, display)


def check_figure(path: str | None, inputs: Iterable[Any] = (), outputs: Iterable[Any] = ()) -> None:
    """Fail before the work if the figure could not be drawn to `path`, beside these other files."""
    if path is None:
        return
    require("matplotlib", "plot", "--plot").use("Agg")
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise ValueError(f"--plot must name a .png, .svg, .pdf or .jpg file, not {path}")
    check_outputs([*(x for x in outputs if x not in (None, "-")), path], ())
    check_outputs([path], inputs)


def save_figure(axes: Any, path: str) -> None:
    """Write the figure that holds `axes`, whole or not at all."""
    if jax.process_index() == 0:
        with whole_file(path) as file:
            axes.figure.savefig(file, format=Path(path).suffix[1:].lower() or "png", dpi=150)


def _show_table(columns: dict[str, Any]) -> None:
    """The results, and as many of the input columns as the terminal has room for."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def shown(name: str, column: Any) -> list[str]:
        if column.type == "double":
            return formatted_cells(name, column.to_numpy(zero_copy_only=False))
        cells = [printable("" if x is None else str(x)) for x in column.to_pylist()]
        is_status = name == "status"
        return [x.partition(":")[0] + " ✗" if is_status and x[:4] == "row " else x for x in cells]

    head = typed({name: column[:_MOST_ROWS] for name, column in columns.items()})
    cells = {name: shown(name, column) for name, column in head.items()}
    names, console = list(cells), Console()
    first_result = names.index("price")
    width_left, kept = console.width, set()
    for name in (
        "price",
        "status",
        *names[:1],
        *names[first_result + 4 :],
        *names[first_result:],
        *names,
    ):
        width = min(max(map(len, [name, *cells[name]])), 32) + 2
        if name not in kept and any(cells[name]) and width <= width_left:
            kept.add(name)
            width_left -= width
    table = Table(box=None, pad_edge=False)
    for name in filter(kept.__contains__, names):
        justify: Any = "right" if head[name].type == "double" else "left"
        table.add_column(Text(printable(name)), justify=justify, no_wrap=True, max_width=32)
    for row in zip(*(cells[name] for name in names if name in kept), strict=True):
        table.add_row(*map(Text, row))
    console.print(table)
    units = {x: unit for x, unit in result_units(columns).items() if x in kept and x != unit}
    for unit in dict.fromkeys(units.values()):
        named = ", ".join(x for x in units if units[x] == unit)
        console.print(f"{named}: {unit}", style="dim", highlight=False)
    rows = len(columns["price"]) - _MOST_ROWS
    hidden = sum(any(cells[name]) for name in names if name not in kept)
    tell_left_out(console, rows, hidden)


def formatted_cells(name: str, column: np.ndarray, form: str | None = None) -> list[str]:
    """A column's cells. Money has one number of decimals, for about five digits of the largest."""
    if column.dtype.kind != "f":
        return [printable(str(cell)) for cell in column]
    form = form or _FORMATS.get(name) or money_format(np.nanmax(abs(column), initial=0.0))
    return ["" if np.isnan(cell) else format(cell, form) for cell in column]


def money_format(size: float, fewest_decimals: int = 0) -> str:
    decimals = 4 - np.log10(abs(size)) // 1 if 0 < abs(size) < np.inf else 0
    return f"z,.{int(np.clip(decimals, fewest_decimals, 6))}f"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def tell_left_out(console: "Console", rows: int, columns: int) -> None:
    """Say under a table how much of it the terminal does not show."""
    counts = ((rows, "rows"), (columns, "columns"))
    left_out = [f"{count:,} more {what}" for count, what in counts if count > 0]
    if left_out:
        console.print(
            f"{' and '.join(left_out)}: use --output or a pipe", style="dim", highlight=False
        )
