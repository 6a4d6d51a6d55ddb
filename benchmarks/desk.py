"""Scenarios and risk on a mixed book of ten underlyings, over its pricing, with a warm cache."""

import csv
import math
import sys
import tempfile
from pathlib import Path

from harness import importing_jax, process_usage, report

TRADES = Path(__file__).with_name("mixed-300.csv")
FLAGS = ("--valuation-date", "2026-12-18", "--calendar", "XNYS", "--currency", "USD")
COMMANDS = {
    "price": ((), math.inf),
    "scenarios": (("--spot-shifts=-10%:10%:21", "--vol-shifts=-4%:4%:5"), 10),
    "risk": ((), 6),
}
UNDERLYINGS = 10
CASES = ("example", "flat", "surfaces", "moving")
"""`examples/desk`; all 300 trades, with 20 closes in a row for 20 of 30; every sixtieth of those on
surfaces; and two of the 20-of-30 windows."""


def rows_of(case: str) -> list[dict[str, str]]:
    with open(TRADES) as file:
        rows = list(csv.DictReader(file))
    if case == "moving":
        return [row for row in rows if row["clock"] == "moving"][:2]
    in_a_row = {"clock": "parisian", "window": "20bd", "hits": "", "of": ""}
    rows = [row | in_a_row if row["clock"] == "moving" else row for row in rows]
    return rows[::60] if case == "surfaces" else rows


def write_book(path: Path, rows: list[dict[str, str]]) -> None:
    terms = [name for name in rows[0] if name not in ("spot", "vol", "rate")]
    with open(path, "w") as file:
        writer = csv.writer(file)
        writer.writerow([*terms, "underlying", "quantity"])
        for place, row in enumerate(rows):
            writer.writerow([*map(row.get, terms), f"U{place % UNDERLYINGS}", 100])


def write_market(path: Path, case: str) -> None:
    lines = ["name,field,expiry,strike,value", "USD,rate,,,4%"]
    for place in range(UNDERLYINGS):
        name, vol = f"U{place}", 0.2 + 0.015 * place
        lines += [f"{name},spot,,,{96 + place}", f"{name},currency,,,USD"]
        if case != "surfaces":
            lines.append(f"{name},vol,,,{vol}")
            continue
        for years in (0.25, 1, 2, 5):
            for strike in (70, 85, 100, 115, 135):
                skew = -0.1 * math.log(strike / 100) / (1 + years) ** 0.5
                lines.append(f"{name},vol,{years}y,{strike},{vol + skew}")
    path.write_text("\n".join(lines))


def example() -> None:
    desk = Path(__file__).parents[1] / "examples" / "desk"
    words = ["-m", "jaxparis", "risk", desk / "trades.csv", "--currency", "USD"]
    words += ["--market", desk / "tuesday.csv", "--closes", desk / "closes.csv"]
    with tempfile.TemporaryDirectory() as folder:
        for cache, target in (("cold", 50), ("warm", 12)):
            seconds = process_usage(*words, JAXPARIS_CACHE_DIR=folder).seconds
            work = f"risk on examples/desk, {cache}: {seconds:.0f} s"
            report(work, seconds / importing_jax(), "I", target)


def main(cases: tuple[str, ...] = CASES) -> None:
    for case in cases:
        if case == "example":
            example()
            continue
        with tempfile.TemporaryDirectory() as folder:
            book, market, cache = (
                Path(folder, name) for name in ("book.csv", "market.csv", "cache")
            )
            size, warm = len(rows := rows_of(case)), {}
            write_book(book, rows)
            write_market(market, case)
            for name, (flags, target) in COMMANDS.items():
                words = ("-m", "jaxparis", name, book, "--market", market, *FLAGS, *flags)
                kernels = len([*cache.glob("*.program")])
                cold, warm[name] = (
                    process_usage(*words, JAXPARIS_CACHE_DIR=str(cache)) for _ in "ab"
                )
                seconds, memory = warm[name]
                work = f"{case}, {size} trades, {name}: {seconds:.0f} s, cold {cold.seconds:.0f} s"
                is_flat = case != "surfaces"
                report(work, seconds / warm["price"].seconds, "×", target if is_flat else math.inf)
                report("  peak memory", memory, "GB", 3)
                report("  new kernels", len([*cache.glob("*.program")]) - kernels, "", math.inf)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]) or CASES)
