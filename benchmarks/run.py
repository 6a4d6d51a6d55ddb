"""Time jaxparis beside QuantLib: `python benchmarks/run.py [SUITE ...]`, on an idle machine."""

import importlib
import os
import sys
from pathlib import Path

import jax
import QuantLib as ql

import jaxparis as jp

SUITES = sorted({path.stem for path in Path(__file__).parent.glob("*.py")} - {"harness", "run"})


def main() -> None:
    chosen = sys.argv[1:] or SUITES
    if unknown := set(chosen) - set(SUITES):
        sys.exit(f"there is no suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    print(
        f"jaxparis {jp.__version__}, JAX {jax.__version__}, QuantLib {ql.__version__}, "
        f"device {jax.devices()[0].device_kind}, {os.cpu_count()} cores"
    )
    for name in chosen:
        suite = importlib.import_module(name)
        print(f"\n{name}: {suite.__doc__}")
        suite.main()


if __name__ == "__main__":
    main()
