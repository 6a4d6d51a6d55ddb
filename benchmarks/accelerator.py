"""Each default method, Greeks and a hedge on a GPU, beside the same machine's CPU.

Every part runs in a process of its own on each side, so one that fails does not stop the rest. With
no GPU, the device's side is the CPU in an accelerator's shape, and both take small batches.
"""

import functools
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from timing import timed

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT), str(ROOT / "tests")]  # A bare checkout will do.
import reference  # noqa: E402

import jaxparis as jp  # noqa: E402

DAY = 1 / 252
SECONDS_ON_A_GPU, SECONDS_A_PART = 465, 120
COMPARED = 4
"""How many values of each part the two sides compare. They are the same at any size."""


class Work(NamedTuple):
    """A call, and what the first of its values should be, if there is a reference for them."""

    run: Callable[[], jax.Array]
    expected: np.ndarray | None = None


class Part(NamedTuple):
    """Its `work` at a size, and the sizes for a GPU, for the CPU beside it, and for a CPU alone."""

    work: Callable[[int], Work]
    sizes: tuple[int, int, int]
    tolerance: float
    units: int = 1
    """How many prices, or path steps, each element of the batch stands for."""


def rows_of(name: str, size: int, **wanted: str) -> reference.Batch:
    """The commonest structure among the matching rows of a file, repeated up to `size`."""
    rows = [row for row in reference.rows(name) if wanted.items() <= row.items()]
    batch = max(reference.batches(rows), key=lambda batch: len(batch.rows))
    index = np.arange(size) % len(batch.rows)
    inputs = jax.tree.map(lambda x: x[index], (batch.terms, batch.market))
    return reference.Batch(batch.rows[:size], *inputs)


def priced(contract: Any, market: Any, expected: np.ndarray | None = None) -> Work:
    inputs = jax.device_put((contract, market))
    return Work(lambda: jp.price(*inputs), expected)


def references(name: str, **wanted: str) -> Callable[[int], Work]:
    def work(size: int) -> Work:
        batch = rows_of(name, size, **wanted)
        return priced(batch.terms, batch.market, batch.column("expected_price"))

    return work


def spread(size: int, low: float, high: float) -> np.ndarray:
    """Unrelated numbers, whose first ones are the same at any size."""
    return low + (high - low) * (np.arange(size) * 0.618034 % 1)


def greeks(size: int) -> Work:
    batch = rows_of("european", size, clock="parisian")
    inputs = jax.device_put((batch.terms, batch.market))
    return Work(lambda: jp.greeks(*inputs).gamma, batch.column("expected_gamma"))


def daily(size: int) -> Work:
    trigger = jp.Parisian(21 * DAY, above=spread(size, 110, 140), monitoring=DAY)
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=trigger)
    return priced(option, jp.BlackScholes(100.0, spread(size, 0.4, 0.2), 0.04))


def american(size: int) -> Work:
    trigger = jp.Parisian(0.1, above=spread(size, 110, 140))
    option = jp.Option(jp.Put(100.0), 1.0, knock_out=trigger, exercise="american")
    return priced(option, jp.BlackScholes(100.0, spread(size, 0.35, 0.2), 0.05))


def soft(size: int) -> Work:
    trigger = jp.SoftBarrier(above=105.0, full=spread(size, 110, 140))
    return priced(jp.Option(jp.Call(95.0), 1.0, knock_out=trigger), jp.BlackScholes(100, 0.2, 0.04))


def american_vanillas(size: int) -> Work:
    option = jp.Option(jp.Put(100.0), 1.0, exercise="american")
    return priced(option, jp.BlackScholes(100.0, spread(size, 0.2, 0.5), 0.05))


def quoted(size: int) -> Work:
    surface = jp.VolSurface([0.5, 1.0], [80.0, 100.0, 120.0], [[0.24, 0.2, 0.19]] * 2)
    option = jp.Option(jp.Call(spread(size, 85, 115)), 0.75)
    return priced(option, jp.BlackScholes(100.0, surface, 0.03))


def heston_vanillas(size: int) -> Work:
    market = jp.Heston(100.0, spread(size, 0.02, 0.09), 0.04, 2.0, 0.5, -0.7, 0.03)
    return priced(jp.Option(jp.Call(100.0), 1.0), market)


def bonds(size: int) -> Work:
    bond, market = jp.read_term_sheet(ROOT / "examples" / "convertible.toml")[:2]
    return priced(bond, market.replace(vol=spread(size, 0.2, 0.5)))


def hedges(size: int) -> Work:
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(10 * DAY, above=130.0))
    market = jp.BlackScholes(100.0, 0.2, 0.04)
    return Work(lambda: jp.hedge(option, market, paths=size, rebalances=252).pnl)


PARTS = {
    "ClosedForm": Part(references("field", clock="touch"), (2**22, 2**18, 256), 1e-6),
    "Laplace": Part(references("european", clock="parisian"), (2**22, 2**17, 256), 1e-6),
    "greeks": Part(greeks, (2**20, 2**15, 256), 1e-6),
    "Quadrature": Part(references("discrete", clock="parisian"), (4096, 64, 8), 1e-5),
    "daily": Part(daily, (8192, 64, 4), 1e-7),
    "FiniteDifference": Part(references("american", clock="parisian"), (4096, 64, 4), 2e-3),
    "american": Part(american, (4096, 64, 4), 1e-6),
    "hedge": Part(hedges, (2**21, 2**16, 1024), 1e-3, units=252),
    "MonteCarlo": Part(references("moving-window"), (32, 4, 2), 0.03),
    "IntegralEquation": Part(american_vanillas, (2**14, 256, 8), 1e-6),
    "ConvertibleGrid": Part(bonds, (256, 16, 2), 1e-4),
    "SoftAverage": Part(soft, (2**16, 1024, 8), 1e-7),
    "QuotedVol": Part(quoted, (2**20, 2**14, 8), 1e-7),
    "Fourier": Part(heston_vanillas, (2**18, 2**12, 8), 1e-7),
    "Heston": Part(
        references("models-fixings", model="heston", clock="parasian"), (128, 8, 2), 1e-3
    ),
    "MarkovChain": Part(references("models-continuous", model="kou"), (128, 8, 2), 1e-3),
}


def measure(name: str, size: int) -> dict[str, Any]:
    """One part, in this process."""
    work, device = PARTS[name].work(size), jax.devices()[0]
    timing, values = timed(work.run, repeats=2), np.asarray(work.run())
    on_host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    miss = None
    if work.expected is not None:
        misses = abs(values[: len(work.expected)] - work.expected)
        miss = float(np.max(misses, where=~np.isnan(work.expected), initial=0.0))
    return {
        "values": values[:COMPARED].tolist(),
        "miss": miss,
        "first": timing.first,
        "rate": size * PARTS[name].units / timing.steady,
        "steady": timing.steady,
        "peak": (device.memory_stats() or {}).get("peak_bytes_in_use", on_host),
    }


def in_a_process(*words: str, deadline: float = np.inf, **environment: str) -> Any:
    """What this file prints for these words, or else why it did not."""
    seconds = None if deadline == np.inf else min(deadline - time.monotonic(), SECONDS_A_PART)
    command, settings = [sys.executable, __file__, *words], os.environ | environment
    try:
        done = subprocess.run(
            command, env=settings, capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return "out of time: run this part alone"
    if done.returncode:
        return (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    return json.loads(done.stdout.splitlines()[-1])


def line_of(name: str, device: Any, cpu: Any) -> tuple[str, bool]:
    """A part's figures in words, and whether it passed."""
    if isinstance(device, str):
        return f"{name:<17}FAILED  {device}", False
    sides = [device] if isinstance(cpu, str) else [device, cpu]
    pairs = zip(device["values"], sides[-1]["values"], strict=False)
    apart = np.max([abs(x - y) for x, y in pairs])
    misses = [x["miss"] for x in sides if x["miss"] is not None]
    passed = bool(np.max([apart, *misses]) <= PARTS[name].tolerance)
    figures = " |".join(
        f"{x['first']:7.1f}{x['steady']:8.3f}{x['rate']:10.3g}{x['peak'] / 1e9:6.1f}" for x in sides
    )
    miss = f"{misses[0]:9.1e}" if misses else " " * 9
    start = f"{name:<17}{'ok' if passed else 'WRONG':<6}{miss}"
    if isinstance(cpu, str):
        return f"{start}{'':>9} |{figures} | FAILED  {cpu}", False
    return f"{start}{apart:9.1e} |{figures}", passed


def main(chosen: list[str]) -> int:
    """Print a line for each part. The exit status is 1 if any failed."""
    if unknown := set(chosen) - set(PARTS):
        sys.exit(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    start, names, device = time.monotonic(), chosen or list(PARTS), in_a_process()
    if isinstance(device, str):
        sys.exit(device)
    has_gpu = device["platform"] != "cpu"
    deadline = start + SECONDS_ON_A_GPU if has_gpu and len(names) > 1 else np.inf
    print(
        f"jaxparis {jp.__version__}, JAX {jax.__version__},",
        device["kind"],
        os.cpu_count(),
        "cores",
    )
    print(f"{'':<23}{'distance from':>18} |{'the device':>31} |{'the CPU':>31}")
    print(f"{'':<23}{'reference':>9}{'CPU':>9}" + " |first s steady s  a second    GB" * 2)

    def side(which: int, name: str, **environment: str) -> Any:
        size = PARTS[name].sizes[which if has_gpu else 2]
        return in_a_process(name, str(size), deadline=deadline, **environment)

    failed = False
    with ThreadPoolExecutor(1) as device_queue, ThreadPoolExecutor(1) as cpu_queue:
        on_device = device_queue.map(functools.partial(side, 0, JAXPARIS_TUNE_FOR="gpu"), names)
        on_cpu = cpu_queue.map(
            functools.partial(side, 1, JAX_PLATFORMS="cpu", JAXPARIS_TUNE_FOR="cpu"), names
        )
        for line, passed in map(line_of, names, on_device, on_cpu):
            print(line, flush=True)
            failed |= not passed
    return int(failed)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
    else:
        print(json.dumps({"platform": jax.default_backend(), "kind": jax.devices()[0].device_kind}))
