"""The five-year bond of `convertible.toml`, if its call needed other counts of the 30 closes.

With --quick the grid is coarser.
"""

import sys
from pathlib import Path

import jaxparis as jp
from jaxparis.book.term_sheet import read_term_sheet

HITS = [10, 20, 30]


def main() -> None:
    bond, market = read_term_sheet(Path(__file__).with_name("convertible.toml"))
    trigger = bond.call.trigger.replace(hits=HITS)
    bonds = bond.replace(call=bond.call.replace(trigger=trigger))
    method = jp.methods.ConvertibleGrid(nodes=40) if "--quick" in sys.argv else None
    result = jp.evaluate(bonds, market, method)
    print(f"Parity is {jp.parity(bond, market):.2f}, and accrued interest {bond.accrued():.2f}.")
    for hits, value, error in zip(HITS, result.value, result.error, strict=True):
        print(f"Callable after {hits} of 30 closes at 130%: {value:.3f} ± {error:.3f}")


if __name__ == "__main__":
    main()
