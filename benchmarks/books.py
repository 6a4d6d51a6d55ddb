"""Books from file to file, and the command's start with a warm compile cache."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from european import unrelated
from harness import report, timed

import jaxparis as jp

EXAMPLE = Path(__file__).parents[1] / "examples" / "book.csv"
# A child's peak memory starts at its parent's size, so a small process stands between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*arguments: str | Path, cache: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of a Python process."""
    words = [sys.executable, "-c", MEASURE, sys.executable, *arguments]
    printed = subprocess.check_output(words, env=os.environ | {"JAXPARIS_CACHE_DIR": cache})
    seconds, kilobytes = map(float, printed.split())
    return seconds, kilobytes * 1024 / 1e9


def write_book(path: Path, size: int) -> float:
    """Write unrelated Parisian options at full precision, and time them as arrays."""
    option, market = unrelated(jp.Parisian, size, beyond=1 / 3)
    sources = vars(option.payoff) | vars(option) | vars(option.knock_out) | vars(market)
    numbers = {name: np.asarray(x) for name, x in sources.items() if np.shape(x) == (size,)}
    words = {"payoff": "call", "knock": "out", "clock": "parisian"}
    table = pa.table({name: pa.repeat(word, size) for name, word in words.items()} | numbers)
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    return timed(lambda: jp.price(option, market), repeats=2).steady


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        price, book = ("-m", "jaxparis", "price"), Path(scratch, "book.csv")
        cold, *warm = (command(*price, EXAMPLE, cache=scratch)[0] for _ in range(4))
        importing = min(command("-c", "import jax", cache=scratch)[0] for _ in range(3))
        print(f"the example book: {cold:.1f} s cold, {min(warm):.2f} s warm")
        report("warm, over importing JAX", min(warm) / importing, "×", 3)
        for size in (250_000, 1_000_000):
            arrays = write_book(book, size)
            runs = [command(*price, book, "-o", f"{book}.csv", cache=scratch) for _ in range(4)]
            seconds, memory = min(runs)
            report(f"{size:,} rows, file to file", seconds, "s", round(2 * arrays + 5, 1))
            report(f"{size:,} rows, peak memory", memory, "GB", 2)
