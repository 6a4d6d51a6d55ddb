"""The shape of a kernel for its device: the one place that tells a CPU from an accelerator.

A CPU wants a few elements at a time, which stay in its cache, and skips work behind a condition for
free. An accelerator pays a launch for each step of a loop and a round trip to the host for each
condition, so it wants as many elements as its memory holds, in few long steps. The answers are read
when a kernel is traced. The mathematics does not depend on them.
"""

import functools
import os
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

Result = TypeVar("Result")

_UNKNOWN_MEMORY, _LEAST_SHARE = 16 * 2**30, 1 / 64
_share_of_memory = 1 / 2
"""What a chunk takes leaves room for inputs and results."""


def device() -> jax.Device:
    """The one on which a call from this thread runs."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def for_accelerator() -> bool:
    """Whether kernels take an accelerator's shape: by `JAXPARIS_TUNE_FOR`, or else the device."""
    named = os.environ.get("JAXPARIS_TUNE_FOR", "").lower()
    if named not in ("", "cpu", "gpu"):
        raise ValueError(f"JAXPARIS_TUNE_FOR must be cpu or gpu, not {named!r}")
    return named == "gpu" if named else device().platform != "cpu"


def memory_budget() -> int:
    """The bytes that one chunk of a batch may take on an accelerator."""
    stats = device().memory_stats() or {}
    return int(stats.get("bytes_limit", _UNKNOWN_MEMORY) * _share_of_memory)


def lower_budget() -> bool:
    """Halve the budget for the rest of the process, and say whether that could be done."""
    global _share_of_memory
    if not for_accelerator() or _share_of_memory <= _LEAST_SHARE:
        return False
    _share_of_memory /= 2
    return True


def settings() -> tuple[Hashable, ...]:
    """What shapes a kernel besides its arguments. A `with` block changes it for one thread."""
    config: Any = jax.config
    budget = memory_budget() if for_accelerator() else None
    return config.jax_enable_x64, device(), device().device_kind, budget


def check_fits(owner: str, *, bytes_each: int) -> None:
    """Raise a ValueError if one contract alone would pass an accelerator's budget."""
    if for_accelerator() and bytes_each > (budget := memory_budget()):
        raise ValueError(
            f"{owner} needs about {bytes_each / 1e9:.1f} GB for one contract at these sizes, and "
            f"the budget on this device is {budget / 1e9:.1f} GB: take smaller sizes, or the CPU"
        )


def width(*, on_cpu: int, bytes_each: Callable[[], int]) -> int:
    """How many elements to take at once. On an accelerator, as many as the budget holds."""
    return max(memory_budget() // max(bytes_each(), 1), 1) if for_accelerator() else on_cpu


def paths_at_once(*, on_cpu: int, bytes_each: int) -> int:
    """How many simulated paths to take at once: on an accelerator, a power of two that fits."""
    most = width(on_cpu=on_cpu, bytes_each=lambda: bytes_each)
    return 2 ** (most.bit_length() - 1) if for_accelerator() else most


def batch_sizes(on_cpu: tuple[int, ...]) -> tuple[int, ...]:
    """The sizes that a book's batches are padded or cut to, given those that suit a CPU.

    An accelerator takes whole kinds of trade at once, and its kernels cut them to the budget.
    """
    return (max(on_cpu[0], 8), 256, 4096, 65536, 2**20) if for_accelerator() else on_cpu


def branch(
    condition: jax.typing.ArrayLike,
    if_true: Callable[..., Result],
    if_false: Callable[..., Result],
    *operands: Any,
) -> Result:
    """`lax.cond` for an inner loop. An accelerator computes both results, and picks one."""
    if not for_accelerator():
        return jax.lax.cond(condition, if_true, if_false, *operands)

    def taken(flag: jax.typing.ArrayLike, function: Callable[..., Result]) -> Result:
        # The branch that is dropped must not send its NaNs back in reverse mode.
        return function(*jax.tree.map(lambda x: _moving_if(flag, x), operands))

    both = taken(condition, if_true), taken(jnp.logical_not(condition), if_false)
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), *both)


def _moving_if(flag: jax.typing.ArrayLike, x: jax.Array) -> jax.Array:
    return jnp.where(flag, x, jax.lax.stop_gradient(x))


def recomputed(step: Callable[..., Result]) -> Callable[..., Result]:
    """A loop's `step`. On an accelerator reverse mode computes it again, so that more lanes fit."""
    return jax.checkpoint(step) if for_accelerator() else step


def map_few(function: Callable[[Any], Result], rows: Any) -> Result:
    """`function` over a few rows: in turn on a CPU, and all at once on an accelerator."""
    return jax.vmap(function)(rows) if for_accelerator() else jax.lax.map(function, rows)


def unfused(x: jax.Array) -> jax.Array:
    """`x`, computed once at its own shape rather than inside each larger loop that reads it.

    XLA's CPU compiler drops `optimization_barrier` before it fuses, but it keeps a conditional.
    """
    if for_accelerator():
        return jax.lax.optimization_barrier(x)
    return jax.lax.cond(jnp.isnan(x).all(), lambda: jnp.full_like(x, jnp.nan), lambda: x)


@jax.custom_jvp
def shared_product(costly: jax.Array, cheap: jax.Array) -> jax.Array:
    """The product. Derivatives in which only `cheap` moves share one evaluation of `costly`.

    XLA would otherwise fuse it into each of them.
    """
    return costly * cheap


@functools.partial(shared_product.defjvp, symbolic_zeros=True)
def _shared_product_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (costly, cheap), (costly_change, cheap_change) = primals, tangents
    if isinstance(costly_change, SymbolicZero):
        costly = unfused(costly)
        return costly * cheap, costly * cheap_change
    change = costly_change * cheap
    if not isinstance(cheap_change, SymbolicZero):
        change += costly * cheap_change
    return costly * cheap, change
