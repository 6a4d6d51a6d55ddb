"""Compiled kernels: each is compiled once however many threads ask, and only so many are kept.

Each takes hundreds of memory maps, and Linux ends a process that has 65,530.
"""

import functools
import itertools
import os
import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxparis.execution import tuning
from jaxparis.execution.disk_cache import DiskCache, default_directory
from jaxparis.numerics.pytree import Node

Figures = dict[str, jax.Array]
Result = TypeVar("Result")

_MOST_KEPT, _MOST_TRACES = 64, 96
_QUICK_COMPILE: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_opt_preset": "CPU_OPT_PRESET_FAST_COMPILE",
}
"""Either compiles in about half the time. The first is XLA's older code generator for CPUs."""
_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
"""XLA stops at 256 bits by itself. Where a CPU has more, a formula runs up to twice as fast."""

_bounded: list[Any] = []
_traces = itertools.count(1)


def bounded_jit(*static: str) -> Callable[[Callable[..., Any]], Any]:
    """`jax.jit` with these `static` arguments, for a kernel that sees a user's shapes.

    All such kernels start afresh every so many traces. Their products keep full precision, which a
    GPU would not give to float32.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        @functools.wraps(function)
        def traced(*arguments: Any, **named: Any) -> Any:
            if next(_traces) % _MOST_TRACES == 0:
                _forget_traces()
            if not tuning.for_accelerator():
                return function(*arguments, **named)
            with jax.default_matmul_precision("highest"):
                return function(*arguments, **named)

        _bounded.append(jax.jit(traced, static_argnames=static))
        return _bounded[-1]

    return decorate


def _forget_traces() -> None:
    for kernel in _bounded:
        kernel.clear_cache()


class Kernels:
    """Runs functions of nodes as compiled programs, which it keeps on `disk` too if there is one.

    `on_compile` hears +1 when a compile begins, and −1 when it ends.
    """

    def __init__(
        self, disk: DiskCache | None = None, on_compile: Callable[[int], None] = lambda change: None
    ) -> None:
        self.disk, self.on_compile = disk, on_compile
        self._kept: OrderedDict[Hashable, _Slot] = OrderedDict()
        self._lock = threading.Lock()

    def run(
        self, function: Callable[..., Result], *nodes: Node, quick: bool, **settings: Hashable
    ) -> Result:
        """`function(*nodes, **settings)`. With `quick`, a short compile comes before a fast run.

        If an accelerator runs out of memory, it is compiled again for smaller chunks.
        """
        while True:
            try:
                return jax.block_until_ready(self._run(function, nodes, quick, settings))
            except jax.errors.JaxRuntimeError as failure:
                if "RESOURCE_EXHAUSTED" not in str(failure):
                    raise
                if not tuning.lower_budget():
                    raise MemoryError(
                        f"{tuning.device().device_kind} ran out of memory: free some, or price "
                        "fewer contracts at once, or take smaller sizes"
                    ) from failure
                _forget_traces()

    def _run(
        self,
        function: Callable[..., Any],
        nodes: tuple[Node, ...],
        quick: bool,
        settings: dict[str, Hashable],
    ) -> Any:
        leaves, structure = jax.tree.flatten(nodes)
        shapes = *tuning.settings(), structure, *map(jax.typeof, leaves)
        key = (function.__name__, *shapes, *settings.items())

        def kernel(*leaves: jax.Array) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **settings)

        kernel.__name__ = function.__name__
        with self._lock:
            slot = self._kept.setdefault(key, _Slot())
            self._kept.move_to_end(key)
            if len(self._kept) > _MOST_KEPT:
                self._kept.popitem(last=False)
        with slot.lock:
            if slot.compiled is None:
                name = repr(key) if _is_ours(structure) else None
                slot.compiled = self._compile(name, kernel, leaves, quick)
        return slot.compiled(*leaves)

    def _compile(
        self, name: str | None, kernel: Callable[..., Any], leaves: list[jax.Array], quick: bool
    ) -> jax.stages.Compiled:
        # A program that spans devices is tied to them, so only single ones are exported.
        disk = self.disk if jax.device_count() == 1 else None
        if disk is not None and name is not None and (program := disk.load(name)) is not None:
            return _compiled(program, leaves, quick)
        self.on_compile(1)
        try:
            program = kernel if disk is None or name is None else disk.store(name, kernel, leaves)
            return _compiled(program, leaves, quick)
        finally:
            self.on_compile(-1)


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.compiled: jax.stages.Compiled | None = None


SHARED = Kernels()
"""The kernels of plain calls, and of books in Python."""


def enable_cache(directory: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled kernels on disk from now on, so that later processes start without a wait.

    It returns the directory, and turns on JAX's own persistent cache there too.

    Args:
        directory: by default that of the command line, which `jaxparis info` shows.

    >>> import jaxparis as jp
    >>> jp.enable_cache()  # doctest: +SKIP
    """
    path = default_directory() if directory is None else Path(directory).expanduser()
    SHARED.disk = DiskCache(path.absolute(), warnings.warn)
    SHARED.disk.use()
    return SHARED.disk.directory


def _is_ours(structure: Any) -> bool:
    """Whether no class in it is a user's, whose code may have changed under the same name."""
    node = structure.node_data()
    is_known = node is None or node[0].__module__.partition(".")[0] in ("builtins", "jaxparis")
    return is_known and all(map(_is_ours, structure.children()))


def _compiled(
    program: Callable[..., Any], leaves: list[jax.Array], quick: bool
) -> jax.stages.Compiled:
    return jax.jit(program).lower(*leaves).compile(_options(quick))


@functools.cache
def _options(quick: bool) -> dict[str, Any] | None:
    """The first that this XLA knows. Its options come and go between versions."""
    for name, value in (_QUICK_COMPILE if quick else _WIDE_VECTORS).items():
        try:
            jax.jit(abs).lower(0.0).compile({name: value})
            return {name: value}
        except jax.errors.JaxRuntimeError as refusal:
            if "compile option" not in str(refusal):
                raise
    return None
