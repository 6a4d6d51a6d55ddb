"""Files that are written whole or not at all, and never over an input."""

import contextlib
import errno
import os
import shutil
import signal
import stat
import threading
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

_FATAL_SIGNALS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]


def check_outputs(outputs: Iterable[Any], inputs: Iterable[Any], what: str = "an input") -> None:
    """Raise unless each of these paths may be written. Inputs that are no paths are passed over."""
    read = [x for x in inputs if isinstance(x, str | os.PathLike) and os.path.isfile(x)]
    written = set()
    for path in map(os.fspath, outputs):
        if not Path(path).absolute().parent.is_dir():
            raise ValueError(f"cannot write {path}: its directory does not exist")
        if os.path.isfile(path) and any(os.path.samefile(path, x) for x in read):
            raise ValueError(f"cannot write {path}: it is {what}, so name another file")
        if os.path.realpath(path) in written:
            raise ValueError(f"cannot write {path} twice: give each output its own name")
        written.add(os.path.realpath(path))
        _refuse_read_only(path)


def _refuse_read_only(path: str | os.PathLike[str]) -> None:
    """Renaming a draft over a read-only file would succeed: it needs only a writable directory."""
    if os.path.isfile(path):
        is_writable = os.stat(path).st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
        if not (is_writable and os.access(path, os.W_OK)):
            raise PermissionError(errno.EACCES, "it is read-only", os.fspath(path))


def kept_file_note(path: Any, has_priced_nothing: bool) -> str:
    """A note if a run that priced nothing is to leave an earlier file as it was, or else ""."""
    is_spared = has_priced_nothing and path is not None and os.path.isfile(path)
    return f"nothing was priced, so {os.fspath(path)} is left as it was" if is_spared else ""


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once the block has ended well."""
    _refuse_read_only(path)
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe.
            with open(path, "wb") as file:
                yield file
        else:
            with _signals_raised(), _replacement(Path(os.path.realpath(path))) as replacement:
                yield replacement
    except OSError as failure:
        name = failure.filename
        name = os.fspath(path) if name is None or str(name).endswith(".part") else name
        raise OSError(failure.errno, failure.strerror or str(failure), name) from None


@contextlib.contextmanager
def _signals_raised() -> Iterator[None]:
    """Where a signal would end the process at once and leave a draft behind, let it raise."""

    def stop(number: int, frame: object) -> NoReturn:
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    with contextlib.ExitStack() as stack:
        is_main = threading.current_thread() is threading.main_thread()
        for number in _FATAL_SIGNALS if is_main else ():
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, stop)
                stack.callback(signal.signal, number, signal.SIG_DFL)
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
