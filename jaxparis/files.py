"""Files that are written whole or not at all."""

import contextlib
import os
import shutil
import signal
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once the block has ended well."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe.
            with open(path, "wb") as file:
                yield file
        else:
            with _interrupts_raised(), _replacement(Path(os.path.realpath(path))) as replacement:
                yield replacement
    except OSError as failure:
        raise OSError(failure.errno, failure.strerror or str(failure), os.fspath(path)) from None


@contextlib.contextmanager
def _interrupts_raised() -> Iterator[None]:
    """Where Ctrl-C would end the process at once and leave a draft behind, let it raise."""
    is_fatal = signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    with contextlib.ExitStack() as stack:
        if is_fatal and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGINT, signal.SIG_DFL)
        yield


@contextlib.contextmanager
def _replacement(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".jaxparis-{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
