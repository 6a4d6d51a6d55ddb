"""No output takes the place of an input, of a read-only file, or of a better report."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import openpyxl
import pytest

import jaxparis as jp
from jaxparis.cli import main

NAME = "A$_$^{"
"""Between its two $ signs is a formula that matplotlib cannot set."""
BOOK = f"id,underlying,type,strike,maturity,quantity\na,{NAME},call,100,6m,1\n"
MARKET = f"underlying,spot,vol,rate\n{NAME},100,20%,4%\n"
FILES = {
    "book.csv": BOOK,
    "titled.csv": "Desk 7\n" + BOOK,
    "ragged.csv": BOOK + "b,X,call,1,000,6m,1\n",
    "partial.csv": BOOK + f"b,{NAME},cal,100,6m,1\n",
    "unknown.csv": BOOK.replace(NAME, "X"),
    "closes.csv": "date,close\n2026-12-18,100\n",
    "bond.toml": (Path(__file__).parents[1] / "examples" / "convertible.toml").read_text(),
    **dict.fromkeys(["market.csv", "next.csv", "report-vega.csv", "market.png"], MARKET),
    **dict.fromkeys(["old.csv", "old.png", "locked.csv", "locked.png", "risk-rho.csv"], "old"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    for name in ("locked.csv", "locked.png", "risk-rho.csv"):
        os.chmod(name, 0o444)
    os.symlink("book.csv", "link.csv")
    yield
    plt.close("all")


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def run(command):
    words = command.split()
    market = ["--market", "market.csv"] * (words[0] != "explain" and "--market" not in words)
    return main([*words, *market, "--no-cache"])


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("price book.csv -o market.csv", "it is an input"),
        ("price book.csv --closes closes.csv -o closes.csv", "it is an input"),
        ("price book.csv --market market.png --plot market.png", "it is an input"),
        ("price bond.toml -o bond.toml", "it is an input"),
        ("price titled.csv -o titled.csv", "an input with a title"),
        ("price ragged.csv -o ragged.csv", "an input with rows of other lengths"),
        ("risk book.csv -o book.csv", "it is an input"),
        ("scenarios book.csv -o link.csv", "it is an input"),
        ("risk book.csv --market report-vega.csv -o report.csv", "report-vega.csv: it is an input"),
        ("explain book.csv --from market.csv --to next.csv -o next.csv", "it is an input"),
        ("price book.csv -o locked.csv", "it is read-only"),
        ("price book.csv --plot locked.png", "it is read-only"),
        ("risk book.csv -o risk.csv", "risk-rho.csv: it is read-only"),
        ("price book.csv -o both.png --plot both.png", "twice"),
    ],
)
def test_a_file_that_must_be_kept_stops_the_command(command, message, capfd):
    before = contents()
    assert run(command) == 2 and message in capfd.readouterr().err
    assert contents() == before


def test_python_keeps_its_inputs_too():
    before = contents()
    with pytest.raises(ValueError, match="it is an input"):
        jp.price_book("book.csv", market="market.csv", output="market.csv")
    with pytest.raises(ValueError, match="it is an input"):
        jp.risk.scenarios("book.csv", "market.csv", spot_shifts=[0]).write("link.csv")
    assert contents() == before


def test_a_book_may_be_priced_in_place():
    (before,) = rows_of("book.csv")
    assert run("price book.csv -o book.csv") == 0
    (after,) = rows_of("book.csv")
    assert before.items() < after.items() and float(after["price"]) == pytest.approx(6.627078)


def test_a_workbook_with_other_sheets_is_not_priced_in_place(capfd):
    workbook = openpyxl.Workbook()
    for line in BOOK.splitlines():
        workbook.active.append(line.split(","))
    workbook.create_sheet("notes").append(["keep me"])
    workbook.save("book.xlsx")
    before = contents()
    assert run("price book.xlsx -o book.xlsx") == 2 and "other worksheets" in capfd.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    ["price", "risk", "scenarios", "explain --from market.csv --to next.csv --days 1"],
)
def test_a_run_that_prices_nothing_leaves_the_earlier_files(command, capfd):
    before = contents()
    assert run(f"{command} unknown.csv -o old.csv --plot old.png") == 1
    assert "old.csv is left as it was" in capfd.readouterr().err and contents() == before


def test_a_saved_report_lists_what_it_lacks_until_it_lacks_nothing():
    assert run("scenarios partial.csv --spot-shifts 0 -o out.csv") == 1
    (missing,) = rows_of("out-left_out.csv")
    assert (missing["row"], missing["id"]) == ("3", "b") and "type 'cal'" in missing["status"]
    for name in ("out.csv", "out-totals.csv"):
        assert [row["status"] for row in rows_of(name)] == ["row 3: left out"]
    assert run("scenarios book.csv --spot-shifts 0 -o out.csv") == 0
    assert rows_of("out-left_out.csv") == [] and rows_of("out-totals.csv")[0]["status"] == "ok"


@pytest.mark.parametrize("command", ["price", pytest.param("risk", marks=pytest.mark.slow)])
def test_a_name_with_dollar_signs_is_drawn_as_text(command):
    Path("book.csv").write_text(BOOK.replace("\na,", f"\n{NAME},"))
    with plt.rc_context({"svg.fonttype": "none"}):
        assert run(f"{command} book.csv --plot plot.svg") == 0
    assert f">{NAME}<" in Path("plot.svg").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("output", ["old.csv", "new.xlsx"])
def test_a_write_that_is_terminated_leaves_no_draft_and_no_traceback(output):
    program = """
import os, signal, time
from jaxparis import cli
os.fsync = lambda _: (os.kill(os.getpid(), signal.SIGTERM), time.sleep(600))
cli.launch()
"""
    before = contents()
    arguments = f"price book.csv --market market.csv --no-cache -o {output}".split()
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, contents()) == (143, before) and "Traceback" not in done.stderr
