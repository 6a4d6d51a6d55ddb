"""Why a value cannot be read, and why a row of trades cannot be priced."""

from collections.abc import Callable, Iterable

import numpy as np


class Unreadable(ValueError):
    """A value has no single meaning. The message follows the field's name and the value."""


class Faults(dict[int, list[str]]):
    """The causes that keep each row from being priced, by the row's position.

    The user knows the rows by their `labels`. `notes` are remarks that fail no row. A row with no
    fault is called sound.
    """

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        self.notes: list[str] = []

    def add(self, rows: np.ndarray, cause: str | Callable[[int], str]) -> None:
        """Record a cause for the masked rows. A function makes it from each row's position."""
        for row in np.flatnonzero(rows).tolist():
            self.add_at([row], cause if isinstance(cause, str) else cause(row))

    def add_at(self, positions: Iterable[int], cause: str) -> None:
        for row in map(int, positions):
            if cause not in self.setdefault(row, []):
                self[row].append(cause)

    def note(self, rows: np.ndarray, remark: str) -> None:
        """Tell the user `remark` once for all the masked rows, if there are any."""
        if count := np.count_nonzero(rows):
            others = f" and {count - 1:,} more" if count > 1 else ""
            self.remark(f"row {self.labels[rows.argmax()]}{others}: {remark}")

    def remark(self, *notes: str) -> None:
        self.notes += [note for note in dict.fromkeys(notes) if note not in self.notes]

    def sound(self) -> np.ndarray:
        """Which rows have no fault."""
        sound = np.ones(len(self.labels), bool)
        sound[list(self)] = False
        return sound

    def messages(self) -> list[str]:
        """What is wrong with each faulty row, in the rows' order."""
        return [f"row {self.labels[row]}: {'; '.join(self[row])}" for row in sorted(self)]

    def raise_first(self) -> None:
        """Raise a ValueError with the causes of the first faulty row, if there is one."""
        if self:
            raise ValueError("; ".join(self[min(self)]))
