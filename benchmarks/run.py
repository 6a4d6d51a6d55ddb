"""Time jaxparis on an idle machine: `python benchmarks/run.py [SUITE ...]`.

`python benchmarks/run.py accelerator [PART ...]` checks a GPU, and alone needs no QuantLib.
"""

import importlib
import os
import sys
from importlib.metadata import version
from pathlib import Path

import jax

NOT_SUITES = {"accelerator", "harness", "run", "timing"}
SUITES = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - NOT_SUITES)


def main() -> None:
    chosen = sys.argv[1:] or SUITES
    if chosen[0] == "accelerator":  # Its parts need the device, so this process leaves it alone.
        sys.exit(importlib.import_module("accelerator").main(chosen[1:]))
    if unknown := set(chosen) - set(SUITES):
        sys.exit(f"there is no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    print(
        f"jaxparis {version('jaxparis')}, JAX {jax.__version__}, QuantLib {version('QuantLib')}, "
        f"device {jax.devices()[0].device_kind}, {os.cpu_count()} cores"
    )
    for name in chosen:
        suite = importlib.import_module(name)
        print(f"\n{name}: {suite.__doc__}")
        suite.main()


if __name__ == "__main__":
    main()
