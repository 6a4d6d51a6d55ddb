"""A table of 500 bonds with three clauses each, priced with delta from a cold cache."""

import csv
import datetime
import tempfile
from pathlib import Path

import numpy as np
from harness import process_usage, report

TODAY, SIZE = datetime.date(2026, 12, 18), 500
CLAUSES = {
    "coupons": "0.3% 0.5% 1% 1.5% 1.8% 2%",
    "redemption": 112,
    "redemption_includes_coupon": "yes",
    "call_level": "130%",
    "call_window": "15/30",
    "call_at_once": "yes",
    "reset_level": "85%",
    "reset_window": "15/30",
    "reset_probability": "10%",
    "put_level": "70%",
    "put_window": 30,
    "put_start": "4y",
}


def write_book(path: Path, size: int = SIZE) -> None:
    """Six-year bonds of every age."""
    draw, rows = np.random.default_rng(0), []
    for _ in range(size):
        issue = TODAY - datetime.timedelta(int(draw.integers(0, 2100)))
        issue = issue.replace(day=min(issue.day, 28))
        dates = {"issue_date": issue, "maturity": issue.replace(year=issue.year + 6)}
        market = {"spot": round(draw.uniform(6, 13), 2), "vol": f"{draw.integers(20, 50)}%"}
        rows.append(
            dates | CLAUSES | market | {"conversion_price": 10, "rate": "2%", "intensity": "2%"}
        )
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_book(book := Path(folder) / "bonds.csv")
        flags = "--valuation-date", str(TODAY), "--greeks=delta", "--no-cache"
        usage = process_usage(
            "-m", "jaxparis", "price", book, *flags, "--output", f"{folder}/out.csv"
        )
    report(f"{SIZE} bonds with delta, cold cache", usage.seconds / 60, "min", 6)
    report("  its peak memory", usage[1], "GB", 4)
