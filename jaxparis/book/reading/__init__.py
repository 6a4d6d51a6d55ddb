"""Files and frames as sheets."""

import os
from collections.abc import Callable, Sequence
from typing import Any

from jaxparis.book.reading.delimited import read_delimited
from jaxparis.book.reading.frames import read_frame, read_parquet
from jaxparis.book.reading.text import as_utf8
from jaxparis.book.reading.workbook import read_workbook
from jaxparis.book.report import BookError
from jaxparis.book.schema.fields import ANY_NAMES
from jaxparis.book.sheet import MAX_BYTES, Sheet


def read(
    source: Any,
    is_header: Callable[[Sequence[str]], bool],
    worksheet: str | None = None,
    encoding: str | None = None,
    field_of: Callable[[str], str | None] = ANY_NAMES.field_of,
) -> Sheet:
    """The table in a file or a frame. A file's kind is told by its content, not by its name.

    The first row to satisfy `is_header` is the header, and anything above it is a title.
    `field_of` gives the meaning of a header, on which that of a workbook's formats depends.
    """
    if not isinstance(source, str | os.PathLike):
        return read_frame(source)
    with open(source, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe has no size, so the limit applies to what is read too.
        content = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    try:
        if max(size, len(content)) > MAX_BYTES:
            raise BookError(f"the file is larger than the limit of {MAX_BYTES:,} bytes: split it")
        if content.startswith(b"PK\x03\x04"):
            return read_workbook(content, is_header, worksheet, field_of)
        if content.startswith(b"PAR1"):
            return read_parquet(content)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise BookError("it is an old or encrypted Excel file: save it as plain xlsx or CSV")
        content = as_utf8(content, encoding)
        return read_delimited(content, is_header)
    except BookError as failure:
        raise BookError(f"{os.fspath(source)}: {failure}") from None
