"""Kernels that are compiled ahead of their calls, each once however many threads ask for it."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax

from jaxparis.execution import tuning
from jaxparis.execution.disk_cache import DiskCache
from jaxparis.numerics.pytree import Node

Figures = dict[str, jax.Array]

_QUICK_COMPILE: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older code generator for CPUs, which compiles in about half the time."""
_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
"""XLA stops at 256 bits by itself. Where a CPU has more, a formula runs up to twice as fast."""


class Kernels:
    """Runs functions of nodes as compiled programs, which it keeps on `disk` too if there is one.

    `on_compile` hears +1 when a compile begins, and −1 when it ends.
    """

    def __init__(
        self, disk: DiskCache | None = None, on_compile: Callable[[int], None] = lambda change: None
    ) -> None:
        self.disk, self.on_compile = disk, on_compile
        self._compiled: dict[Hashable, jax.stages.Compiled] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def run(
        self, function: Callable[..., Figures], *nodes: Node, quick: bool, **settings: Hashable
    ) -> Figures:
        """`function(*nodes, **settings)`. With `quick`, a short compile comes before a fast run."""
        leaves, structure = jax.tree.flatten(nodes)
        shapes = tuning.for_accelerator(), structure, *map(jax.typeof, leaves)
        key = (function.__name__, *shapes, *settings.items())

        def kernel(*leaves: jax.Array) -> Figures:
            return function(*jax.tree.unflatten(structure, leaves), **settings)

        kernel.__name__ = function.__name__
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._compiled:
                self._compiled[key] = self._compile(repr(key), kernel, leaves, quick)
        return self._compiled[key](*leaves)

    def _compile(
        self, name: str, kernel: Callable[..., Figures], leaves: list[jax.Array], quick: bool
    ) -> jax.stages.Compiled:
        # A program that spans devices is tied to them, so only single ones are exported.
        disk = self.disk if jax.device_count() == 1 else None
        program = None if disk is None else disk.load(name)
        if program is not None:
            return _compiled(program, leaves, quick)
        self.on_compile(1)
        try:
            program = kernel if disk is None else disk.store(name, kernel, leaves)
            return _compiled(program, leaves, quick)
        finally:
            self.on_compile(-1)


def _compiled(
    program: Callable[..., Figures], leaves: list[jax.Array], quick: bool
) -> jax.stages.Compiled:
    return jax.jit(program).lower(*leaves).compile(_options(quick))


@functools.cache
def with_options(kernel: Callable[..., Any], *static: str, quick: bool) -> Callable[..., Any]:
    """`kernel`, to be compiled as `Kernels` would. It cannot be called within a trace."""
    return jax.jit(kernel, static_argnames=static, compiler_options=_options(quick))


@functools.cache
def _options(quick: bool) -> dict[str, Any] | None:
    options = _QUICK_COMPILE if quick else _WIDE_VECTORS
    try:
        jax.jit(abs).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError as refusal:
        if "compile option" not in str(refusal):  # XLA's options come and go between versions.
            raise
        return None
    return options
