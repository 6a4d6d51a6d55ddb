"""A desk's book of 300 dated trades of all kinds, with a cold compile cache and a warm one."""

import math
import tempfile
from pathlib import Path

from books import PRICE
from harness import importing_jax, process_usage, report

BOOK = Path(__file__).with_name("mixed-300.csv")
COMMAND = (*PRICE, BOOK, "--valuation-date", "2026-12-18", "--calendar", "XNYS")


def main() -> None:
    importing = importing_jax()
    print(f"importing JAX: {importing:.2f} s")
    targets = {"prices, cold": 25, "prices, warm": 6}
    for label, flags in (("prices", ()), ("five Greeks", ("--greeks",))):
        with tempfile.TemporaryDirectory() as cache:
            for run in (f"{label}, cold", f"{label}, warm"):
                seconds, memory = process_usage(*COMMAND, *flags, JAXPARIS_CACHE_DIR=cache)
                work = f"{run}: {seconds:.0f} s in {memory:.1f} GB"
                report(work, seconds / importing, "I", targets.get(run, math.inf))
            report(f"{label}: kernels compiled", len([*Path(cache).glob("*.program")]), "", 10)
