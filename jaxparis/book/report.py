"""What a user should know about how a book was read, although it cost no row."""

import dataclasses
import warnings

_MOST_LISTED = 30


class BookWarning(UserWarning):
    """A book has columns that were not read, or was read in a way that needs a look.

    >>> import jaxparis as jp
    >>> issubclass(jp.BookWarning, UserWarning)
    True
    """


@dataclasses.dataclass(frozen=True)
class Report:
    """`unread` are the headers of the columns that only pass through.

    Among them, `suspects` look like terms of the trade, each for its reason, and `labels` are
    ids and earlier results.
    """

    unread: list[str]
    suspects: dict[str, str]
    labels: list[str]
    notes: list[str]

    def attrs(self) -> dict[str, list[str]]:
        """The report as it is attached to a priced table."""
        return {
            "unread_columns": list(self.unread),
            "suspect_columns": list(self.suspects),
            "notes": list(self.notes),
        }

    def lines(self, remedy: str) -> list[str]:
        """The report in words. `remedy` is how the caller's user maps a column to a field."""
        lines = []
        if self.unread:
            listing = ", ".join(map(repr, self.unread[:_MOST_LISTED]))
            more = len(self.unread) - _MOST_LISTED
            lines.append(f"columns not read: {listing}" + f" and {more} more" * (more > 0))
        lines += [
            f"{header!r} was not read, but looks like a term of the trade: {reason}"
            for header, reason in self.suspects.items()
        ]
        if self.suspects:
            lines.append(f"to read a column as a field, give {remedy}")
        return lines + self.notes

    def warn(self, stacklevel: int = 3) -> None:
        """Warn the caller's caller, unless nothing but ids and earlier results went unread."""
        if self.notes or len(self.unread) > len(self.labels):
            message = "\n".join(self.lines("columns={field: header}"))
            warnings.warn(message, BookWarning, stacklevel=stacklevel)
