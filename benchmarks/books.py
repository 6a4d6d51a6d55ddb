"""Books from file to file, and the command's start with a warm compile cache."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from european import unrelated
from harness import importing_jax, process_usage, report, timed

import jaxparis as jp

EXAMPLE = Path(__file__).parents[1] / "examples" / "book.csv"
PRICE = ("-m", "jaxparis", "price")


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
        command = functools.partial(process_usage, JAXPARIS_CACHE_DIR=scratch)
        book, importing = Path(scratch, "book.csv"), importing_jax()
        cold, *warm = (command(*PRICE, EXAMPLE).seconds for _ in range(4))
        print(f"importing JAX: {importing:.2f} s")
        report("the example book, cold", cold, "s", 60)
        report(f"warm, {min(warm):.1f} s, over importing JAX", min(warm) / importing, "×", 3)
        for size in (250_000, 1_000_000):
            arrays = write_book(book, size)
            runs = [command(*PRICE, book, "-o", f"{book}.csv") for _ in range(4)]
            seconds, memory = min(runs)
            report(f"{size:,} rows, file to file", seconds, "s", round(2 * arrays + 5, 1))
            report(f"{size:,} rows, peak memory", memory, "GB", 2)
