"""Kernels kept on disk between runs of the command, in two layers.

JAX's persistent cache keeps the machine code. Its key is the lowered program, so a hit would still
pay for tracing, which takes longer than a small book does. So the traced program is kept too, as
`jax.export` writes it, under a key made of the package's source and the arguments' structure.
"""

import contextlib
import functools
import hashlib
import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.export
import jaxlib
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from jaxparis.support.files import whole_file

_MOST_FILES = 512
_PROGRAMS, _MACHINE_CODE = "*.program", "*-cache"


def default_directory() -> Path:
    """`JAXPARIS_CACHE_DIR`, or `jaxparis` in JAX's cache directory or else in the user's."""
    if chosen := os.environ.get("JAXPARIS_CACHE_DIR"):
        return Path(chosen)
    parent = os.environ.get("JAX_COMPILATION_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(parent or os.path.expanduser("~/.cache")) / "jaxparis"


class DiskCache:
    """The cache in `directory`. A failure costs only time, and is told to `report` once."""

    def __init__(self, directory: Path, report: Callable[[str], None]) -> None:
        self.directory, self._report = directory, functools.cache(report)
        self._is_damaged = False

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Send what JAX compiles within the block to this cache."""
        with jax_cache_in(self._made()), warnings.catch_warnings():
            warnings.showwarning = functools.partial(self._on_warning, warnings.showwarning)
            warnings.filterwarnings("always", "Error .* persistent compilation cache")
            yield
        self._prune()

    def use(self) -> None:
        """The same from now on."""
        _configure(_cache_settings(self._made()))
        self._prune()

    def _made(self) -> str | None:
        try:
            # Kernels are machine code, so the directory is the user's alone.
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as failure:
            self._report_unwritable(failure.strerror)
            return None
        return str(self.directory)

    def load(self, name: str) -> Callable[..., Any] | None:
        """The program that was stored under `name`, if any."""
        try:
            return _program(zlib.decompress(self._path(name).read_bytes()))
        except zlib.error:
            self._report_damage()
        except OSError:
            pass
        return None

    def store(
        self, name: str, function: Callable[..., Any], arguments: list[jax.Array]
    ) -> Callable[..., Any]:
        """Trace and keep `function`. It comes back as `load` gives it, to get the same JAX key."""
        serialized = jax.export.export(jax.jit(function))(*arguments).serialize()
        try:
            with whole_file(self._path(name)) as file:
                file.write(zlib.compress(serialized))
        except OSError as failure:
            self._report_unwritable(failure.strerror)
        return _program(serialized)

    def _path(self, name: str) -> Path:
        key = hashlib.sha256(f"{_fingerprint()} {_options()} {name}".encode()).hexdigest()
        return self.directory / _PROGRAMS.replace("*", key)

    def _on_warning(self, show: Callable[..., None], message: Warning, *details: Any) -> None:
        """JAX tells of a failure in its cache by a warning, and goes on without it."""
        if str(message).startswith("Error reading persistent compilation cache"):
            self._report_damage()
        elif str(message).startswith("Error writing persistent compilation cache"):
            self._report_unwritable(None)
        else:
            show(message, *details)

    def _prune(self) -> None:
        """Keep the newest files. JAX never writes over a damaged one, nor says which it is."""
        with contextlib.suppress(OSError):
            if self._is_damaged:
                for path in self.directory.glob(_MACHINE_CODE):
                    path.unlink()
            paths = [*self.directory.glob(_PROGRAMS), *self.directory.glob(_MACHINE_CODE)]
            for path in sorted(paths, key=os.path.getmtime)[:-_MOST_FILES]:
                path.unlink()

    def _report_damage(self) -> None:
        self._is_damaged = True
        self._report(f"the compile cache in {self.directory} is damaged; compiling again")

    def _report_unwritable(self, cause: str | None) -> None:
        self._report(
            f"cannot write the compile cache in {self.directory}{f' ({cause})' if cause else ''}; "
            "set JAXPARIS_CACHE_DIR to another directory"
        )


@contextlib.contextmanager
def jax_cache_in(directory: str | None) -> Iterator[None]:
    """Within the block, JAX keeps all that it compiles in `directory`, or with None nothing."""
    settings = _cache_settings(directory)
    before = {name: getattr(jax.config, name) for name in settings}
    _configure(settings)
    try:
        yield
    finally:
        _configure(before)


def _cache_settings(directory: str | None) -> dict[str, object]:
    return {"jax_compilation_cache_dir": directory, "jax_persistent_cache_min_compile_time_secs": 0}


def _configure(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


def _program(serialized: bytes | bytearray) -> Callable[..., Any]:
    if b"lapack_" in serialized:
        # A call to LAPACK crashes unless JAX has set it up, which older versions do only when
        # they lower such a call themselves.
        jax.jit(jax.lax.linalg.lu).lower(np.eye(1))
    return jax.export.deserialize(bytearray(serialized)).call


@functools.cache
def _fingerprint() -> str:
    """Of the code that traces a program."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    digest.update(f"{jax.__version__} {jaxlib.__version__} {np.__version__}".encode())
    return digest.hexdigest()


def _options() -> list[tuple[str, Any]]:
    """JAX's own as they are now, but for those of its caches and logs."""
    return [x for x in sorted(jax.config.values.items()) if not re.search("cache|log", x[0])]
