"""A desk's book of 300 dated trades of all kinds, with a cold compile cache and a warm one."""

import tempfile
from pathlib import Path

from books import PRICE, importing_jax
from harness import process_usage, report

BOOK = Path(__file__).with_name("mixed-300.csv")
COMMAND = (*PRICE, BOOK, "--valuation-date", "2026-12-18", "--calendar", "XNYS")


def main() -> None:
    importing = importing_jax()
    print(f"importing JAX: {importing:.2f} s")
    for label, flags, targets in (
        ("prices", (), (75, 15)),
        ("five Greeks", ("--greeks",), (150, 75)),
    ):
        with tempfile.TemporaryDirectory() as cache:
            for state, target in zip(("cold", "warm"), targets, strict=True):
                seconds, memory = process_usage(*COMMAND, *flags, JAXPARIS_CACHE_DIR=cache)
                work = f"{label}, {state}: {seconds:.0f} s in {memory:.1f} GB, over importing JAX"
                report(work, seconds / importing, "×", target)
            report(f"{label}: kernels compiled", len([*Path(cache).glob("*-cache")]), "", 10)
