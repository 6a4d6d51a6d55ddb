"""Compiled kernels kept on disk.

JAX's own cache is keyed by the lowered program, so a hit still pays for tracing and lowering,
which take longer than a small book does. This one is keyed by the source and the arguments'
structure, and a hit pays for neither.
"""

import functools
import hashlib
import os
import pickle
import platform
import sys
import threading
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxparis.files import whole_file

_MOST_KERNELS = 256


def default_directory() -> Path:
    """`JAXPARIS_CACHE_DIR`, or `jaxparis` in JAX's cache directory or else in the user's."""
    if chosen := os.environ.get("JAXPARIS_CACHE_DIR"):
        return Path(chosen)
    parent = os.environ.get("JAX_COMPILATION_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    return Path(parent or os.path.expanduser("~/.cache")) / "jaxparis"


class KernelCache:
    """Calls jitted functions through `directory`. A failing cache costs only time."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self._loaded: dict[str, Any] = {}
        self._locks: dict[str, threading.Lock] = {}
        self._reported: set[str] = set()

    def call(self, function: Any, *arguments: Any, **statics: Any) -> Any:
        """`function(*arguments, **statics)`, compiled at most once for each structure."""
        leaves, structure = jax.tree.flatten(arguments)
        identity = (
            _fingerprint(),
            function.__name__,
            structure,
            [*map(jax.typeof, leaves)],
            statics,
        )
        key = hashlib.sha256(repr(identity).encode()).hexdigest()
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                path = self.directory / f"{key}.kernel"
                kernel = self._load(path)
                if kernel is None:
                    kernel = function.lower(*arguments, **statics).compile()
                    self._store(path, kernel)
                self._loaded[key] = kernel
        return self._loaded[key](*arguments)

    def _load(self, path: Path) -> Any:
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        digest, payload = stored[:32], stored[32:]
        if digest != hashlib.sha256(payload).digest():
            self._report(f"the compile cache in {self.directory} is damaged; compiling again")
            return None
        return serialize_executable.deserialize_and_load(*pickle.loads(payload))

    def _store(self, path: Path, kernel: Any) -> None:
        try:
            payload = pickle.dumps(serialize_executable.serialize(kernel))
        except (ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
            return  # Some executables cannot be saved, such as those from JAX's own cache.
        try:
            # Kernels are machine code, so the directory is the user's alone.
            self.directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            with whole_file(path) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            kept = sorted(self.directory.glob("*.kernel"), key=os.path.getmtime)
            for old in kept[:-_MOST_KERNELS]:
                old.unlink(missing_ok=True)
        except OSError as failure:
            self._report(
                f"cannot write the compile cache in {self.directory} ({failure.strerror}); "
                "set JAXPARIS_CACHE_DIR to another directory"
            )

    def _report(self, message: str) -> None:
        if message not in self._reported:
            self._reported.add(message)
            print(f"jaxparis: {message}", file=sys.stderr)


@functools.cache
def _fingerprint() -> str:
    """Everything besides its arguments that a compiled kernel depends on."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    settings = sorted((k, v) for k, v in os.environ.items() if k.startswith(("XLA_", "JAX_")))
    machine = (platform.machine(), _processor(), jax.devices()[0].device_kind, os.cpu_count())
    versions = (sys.version, jax.__version__, jaxlib.__version__)
    digest.update(repr((settings, machine, versions)).encode())
    return digest.hexdigest()


def _processor() -> str:
    """The instruction sets, since one home directory may serve several machines."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return platform.node()
