"""The bytes of a text file as UTF-8."""

import math

import charset_normalizer

from jaxparis.book.report import BookError

_ENCODINGS = [
    "utf_8",
    *(f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")),
    "cp1252",
]
"""Left to choose among all encodings, the library garbles short files in Windows-1252."""
_MOST_CHAOS = 0.2
"""The library's own limit on how garbled a text may look, which valid UTF-8 is not held to."""

_REMEDY = "name its encoding with --encoding, such as cp1252, gbk, shift_jis or cp1251"


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text without its byte-order mark, or the end-of-file mark that old programs add."""
    text = _detected(content) if encoding is None else _named(content, encoding)
    return text.removeprefix("ï»¿").lstrip("\ufeff").rstrip("\x1a").encode(errors="replace")


def _detected(content: bytes) -> str:
    matches = charset_normalizer.from_bytes(
        content, threshold=math.inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    )
    # The library ranks Windows-1252's "â‚¬" above UTF-8's "€", and may rate the UTF-8 as garbled.
    best = max(matches, key=_is_beyond_ascii_in_utf8, default=None)
    if best is None or (best.chaos >= _MOST_CHAOS and best.encoding != "utf_8"):
        raise BookError(
            f"it is not text in UTF-8, UTF-16 or Windows-1252, nor xlsx or Parquet: {_REMEDY}"
        )
    return str(best)


def _is_beyond_ascii_in_utf8(match: charset_normalizer.CharsetMatch) -> bool:
    return match.encoding == "utf_8" and match.multi_byte_usage > 0


def _named(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as failure:
        line = content.count(b"\n", 0, failure.start) + 1
        raise BookError(f"line {line} is not text in {failure.encoding}: {_REMEDY}") from None
    except (LookupError, ValueError):
        raise BookError(f"the encoding {encoding!r} is not known: {_REMEDY}") from None
