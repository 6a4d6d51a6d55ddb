"""What a user is told about how a book was read."""

import dataclasses
import warnings

_MOST_LISTED = 30


class BookError(ValueError):
    """A book cannot be read at all.

    >>> import jaxparis as jp
    >>> issubclass(jp.BookError, ValueError)
    True
    """


class BookWarning(UserWarning):
    """A book has columns that were not read, or was read in a way that needs a look.

    >>> import jaxparis as jp
    >>> issubclass(jp.BookWarning, UserWarning)
    True
    """


@dataclasses.dataclass(frozen=True)
class ReadingReport:
    """`unread` are the headers of the columns that only pass through.

    Among them, `suspects` look like terms of the trade, and map to the reason. `labels` are ids,
    names, notes, earlier results and what the user has said to ignore, and go unmentioned.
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

    def lines(self) -> list[str]:
        """The report in words."""
        lines = []
        if others := [header for header in self.unread if header not in self.labels]:
            listing = ", ".join(map(repr, others[:_MOST_LISTED]))
            more = len(others) - _MOST_LISTED
            lines.append(f"columns not read: {listing}" + f" and {more} more" * (more > 0))
        lines += [
            f"{header!r} was not read, but looks like a term of the trade: {reason}"
            for header, reason in self.suspects.items()
        ]
        return lines + self.notes

    def warn(self, stacklevel: int = 3) -> None:
        """Warn the caller's caller, if there is anything to say."""
        if lines := self.lines():
            warnings.warn("\n".join(lines), BookWarning, stacklevel=stacklevel)
