"""The tables of a term sheet, in either format."""

import difflib
import os
import reprlib
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from jaxparis.book.schema.kinds import MOST_ENTRIES

FORMAT = 2
"""The newest format. A sheet that names none is in format 1, in every release."""

_MAX_BYTES = 65_536


def format_of(sheet: Mapping[str, Any]) -> int:
    """The format of a parsed term sheet, or a ValueError if it is a later release's."""
    if type(found := sheet.get("format", 1)) is not int or not 1 <= found <= FORMAT:
        raise ValueError(
            f"format must be at most {FORMAT}, the newest that is read, not {shown(found)}"
        )
    return found


def parse_term_sheet(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The tables of a TOML file that is small enough to be a term sheet."""
    with open(path, "rb") as file:
        content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"a term sheet may have at most {_MAX_BYTES:,} bytes")
    # The parser's memory grows as the square of the parts in a dotted key.
    for number, line in enumerate(content.split(b"\n"), 1):
        if line.count(b".") > 2 * MOST_ENTRIES:
            key = shown(line.partition(b"=")[0].strip().decode(errors="replace"))
            raise ValueError(f"line {number} of the term sheet, {key}, is too long")
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except RecursionError:
        raise ValueError("the term sheet is nested too deeply") from None
    except ValueError as failure:
        raise ValueError(f"the term sheet is not valid TOML: {str(failure)[:200]}") from None


def shown(value: Any) -> str:
    """A value as an error quotes it: short, whatever its size."""
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number that large"


def refuse_unknown_keys(table: Mapping[str, Any], prefix: str, known: Collection[str]) -> None:
    """Raise a ValueError for a key that is not `known`, with the nearest that is."""
    for name in table:
        if name not in known:
            close = difflib.get_close_matches(name[:100], known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            raise ValueError(f"{prefix}{shown(name)[1:-1]} is not a known key; {hint}")
