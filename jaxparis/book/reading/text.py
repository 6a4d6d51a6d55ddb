"""The bytes of a text file as UTF-8."""

import codecs
import math
import re

import charset_normalizer

from jaxparis.book.sheet import BookError

_ENCODINGS = [
    "utf_8",
    *(f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")),
    "cp1252",
]
"""Left to choose among all encodings, the library garbles short files in Windows-1252."""

_REMEDY = "name its encoding with --encoding, such as gbk, shift_jis or cp1251"
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_OTHER_SCRIPT = re.compile(
    rb"(?:[\x83\x88-\x8c\x93\x94\x98-\x9f\xa1-\xbf][\x40-\xfe]|[\xc0-\xfe][\x80-\xff]){2,}"
)
"""Two characters of an East Asian encoding, or four letters of Cyrillic, Greek and the like."""
_SAMPLE = 100_000


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text without its byte-order mark, or the end-of-file mark that old programs add."""
    text = _detected(content) if encoding is None else _named(content, encoding)
    return text.removeprefix("ï»¿").lstrip("\ufeff").rstrip("\x1a").encode(errors="replace")


def _detected(content: bytes) -> str:
    # The library's score is made for prose, and a sound table can fail any threshold on it.
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False
    )
    # Text is never valid UTF-8 by chance, yet "€" scores better as the "â‚¬" of Windows-1252.
    for match in sorted(matches, key=lambda match: match.encoding != "utf_8"):
        if _is_legible(str(match)) and not (match.encoding == "cp1252" and _is_foreign(content)):
            return str(match)
    raise BookError(
        f"it is not text in UTF-8, UTF-16 or Windows-1252, nor xlsx or Parquet: {_REMEDY}"
    )


def _named(content: bytes, encoding: str) -> str:
    try:
        codecs.lookup(encoding)
        # One setting serves a book and its closes, and a file with this mark speaks for itself.
        text = content.decode("utf-8" if content.startswith(codecs.BOM_UTF8) else encoding)
    except UnicodeDecodeError as failure:
        line = content.count(b"\n", 0, failure.start) + 1
        raise BookError(f"line {line} is not text in {failure.encoding}: {_REMEDY}") from None
    except (LookupError, ValueError):
        raise BookError(f"the encoding {encoding!r} is not known: {_REMEDY}") from None
    if not _is_legible(text):
        raise BookError(f"it is not text in {encoding}: {_REMEDY}")
    return text


def _is_legible(text: str) -> bool:
    """Read with characters of the wrong width, a table is full of NULs or has no ASCII left."""
    first_line = text[:100].lstrip("\r\n").partition("\n")[0]
    return not text or ("\0" not in first_line and any(map(str.isascii, text[:_SAMPLE])))


def _is_foreign(content: bytes) -> bool:
    """Almost any bytes are valid Windows-1252, but its accents seldom stand in unbroken runs."""
    start = first.start() if (first := _NOT_ASCII.search(content)) else 0
    sample = content[start : start + _SAMPLE]
    in_runs = b"".join(_OTHER_SCRIPT.findall(sample))
    return 2 * len(_NOT_ASCII.findall(in_runs)) > len(_NOT_ASCII.findall(sample))
