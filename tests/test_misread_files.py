"""Small files that invite a wrong price, each with the right one or with its refusal.

In `cases.csv`, `right` has an entry for each row: a value, a range `a..b`, `refused`, or `twin` for
the value that `twin.csv` gives. Or it is their `sum=`. The values come from closed forms and
independent grids.
"""

import csv
import io
from pathlib import Path

import pytest

from jaxparis.cli import main

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "data" / "misread"
CASES = list(csv.DictReader((FOLDER / "cases.csv").read_text().splitlines()))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["folder"])
def test_a_file_gives_the_right_value_or_none(case, capfd, monkeypatch):
    def run(command):
        status = main([*command.split(), "--no-cache"])
        return status, list(csv.DictReader(io.StringIO(capfd.readouterr().out)))

    monkeypatch.chdir(FOLDER / case["folder"])
    status, rows = run(case["command"])
    assert status == ("refused" in case["right"])
    if case["right"].startswith("sum="):
        total = sum(float(row[case["column"]]) for row in rows)
        assert total == pytest.approx(float(case["right"][4:]), rel=float(case["within"]))
        return
    for row, right in zip(rows, case["right"].split(), strict=True):
        found = row[case["column"]]
        assert (row["status"] == "ok") == (right != "refused") == bool(found)
        if right == "twin":
            (twin,) = run(case["command"].replace("book.csv", "twin.csv"))[1]
            assert float(found) == pytest.approx(float(twin[case["column"]]), rel=1e-12)
        elif ".." in right:
            low, high = map(float, right.split(".."))
            assert low < float(found) < high
        elif found:
            assert float(found) == pytest.approx(float(right), rel=float(case["within"]))
