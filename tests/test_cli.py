"""The command line: its output, its exit status, and how it fails."""

import csv
import io
import os
import re
import signal
import subprocess
import sys

import pytest

import jaxparis as jp
from jaxparis.book.valuation import Valuation
from jaxparis.cli import main
from jaxparis.greeks import ALL_GREEKS

BOOK = "id,payoff,strike,maturity,spot,vol,rate,quantity\na,call,100,1,100,0.2,0.05,2\n"
CALL = 10.450583572185565


@pytest.fixture(autouse=True)
def book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXPARIS_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "book.csv").write_text(BOOK)
    return tmp_path / "book.csv"


@pytest.fixture
def run(capfd):
    def run(command):
        status = main(command.split())
        out, err = capfd.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), err

    return run


def test_prices_go_to_standard_output_and_totals_to_standard_error(run):
    status, (row,), err = run("price book.csv --greeks")
    assert (status, row["id"], row["status"], row["method"]) == (0, "a", "ok", "ClosedForm")
    assert float(row["price"]) == pytest.approx(CALL, abs=1e-12)
    assert float(row["position_delta"]) == pytest.approx(2 * 0.6368306511756191)
    assert err.startswith("total: value 20.901, delta 1.2737")


def test_a_bad_row_costs_only_itself(run, book):
    book.write_text(BOOK + "b,call,100,1,100,-1,0.05,1\nc,call,1,000,1,100,0.2,0.05,1\n")
    status, rows, err = run("price book.csv")
    assert (status, [bool(row["price"]) for row in rows]) == (1, [True, False, False])
    assert "row 3: vol must be" in err and "row 4: it has 9 cells" in rows[2]["status"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("price missing.csv", "missing.csv: No such file"),
        ("price .", "Is a directory"),
        ("price book.csv --method Guess", "--method must be one of"),
        ("price book.csv --method laplace:steps=3", "its settings: digits"),
        ("price book.csv --valuation-date soon", "the valuation date 'soon' is not a date"),
        ("price book.csv -o nowhere/out.csv", "its directory does not exist"),
        ("price book.csv --processes 2", "give --coordinator"),
        (
            "grid --strike 1:2 --spot 1 --maturity 1 --vol 0.2",
            "--strike 1:2 is not FIRST:LAST:COUNT",
        ),
        (
            "grid --strike 1:2:9999 --spot 1:2:9999 --maturity 1 --vol 0.2",
            "the limit is 10,000,000",
        ),
    ],
)
def test_a_failure_is_one_clear_line(run, command, message):
    status, rows, err = run(command)
    assert (status, rows, err.count("\n")) == (2, [], 1) and message in err


def test_grid_prices_every_combination_and_draws_them(run, tmp_path):
    status, rows, _ = run(
        "grid --strikes 90,100 --spots 80:100:3 --maturity 12m --vol 20% --rate 0.05 --plot g.png"
    )
    assert (status, len(rows), rows[-1]["strike"], rows[-2]["spot"]) == (0, 6, "100", "90")
    assert float(rows[-1]["price"]) == pytest.approx(CALL)
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminal_gets_a_table(capfd, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(["price", "book.csv"]) == 0
    header, row, *_ = re.sub(r"\x1b\[\d+m", "", capfd.readouterr().out).splitlines()
    assert "price" in header.split() and {"a", "10.45058", "ok"} <= set(row.split())


@pytest.mark.parametrize(
    ("flags", "added"),
    [
        ("book.csv --greeks vega,Delta", ["delta", "vega"]),
        ("--greeks vanna book.csv", ["vanna"]),
        ("--greeks book.csv", ["delta", "gamma", "vega", "rho", "theta"]),
    ],
)
def test_greeks_are_taken_by_name(run, flags, added):
    status, (row,), _ = run(f"price {flags} --no-cache")
    assert (status, [name for name in row if name in ALL_GREEKS]) == (0, added)


def test_an_unknown_greek_is_named(capfd):
    with pytest.raises(SystemExit):
        main(["price", "book.csv", "--greeks", "delta,charm"])
    assert "not 'charm'" in capfd.readouterr().err


def test_the_bar_says_when_it_is_compiling(capfd, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    cold, warm = (main(["price", "book.csv"]) or capfd.readouterr().err for _ in range(2))
    assert "Compiling" in cold
    assert "Pricing" in warm and "Compiling" not in warm


@pytest.mark.parametrize(
    ("victim", "failure", "status", "message"),
    [
        ((os, "fsync"), OSError(28, "No space left on device"), 2, "out.csv: No space left"),
        ((os, "fsync"), KeyboardInterrupt(), 130, "interrupted"),
        ((Valuation, "run"), KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_run_cut_short_leaves_the_old_output(
    run, tmp_path, monkeypatch, victim, failure, status, message
):
    def fail(*arguments):
        raise failure

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(*victim, fail)
    found, _, err = run("price book.csv -o out.csv --no-cache")
    assert found == status and message in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "book.csv": BOOK,
        "out.csv": "old",
    }


def test_a_missing_extra_names_the_pip_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    status, _, err = run("price book.csv -o out.xlsx")
    assert status == 2 and 'pip install ".[xlsx]"' in err


def test_a_closed_pipe_ends_without_a_traceback():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "jaxparis", "price", "book.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert done.returncode == 141
    assert done.stderr.endswith("jaxparis: the pipe was closed before all the output was written\n")


INTERRUPTS = {
    "while threads work": (
        "cli.price.run = lambda _: list(cores.side_by_side(interrupt, [600, 600], 2))",
        -signal.SIGINT,
    ),
    "while the output is written": ("os.fsync = lambda _: interrupt(600)", 130),
}


@pytest.mark.parametrize("moment", INTERRUPTS)
def test_ctrl_c_ends_the_process_at_once_and_leaves_no_draft(moment, tmp_path):
    hook, status = INTERRUPTS[moment]
    program = f"""
import os, signal, time
from jaxparis import cli
from jaxparis.execution import cores
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(seconds): os.kill(os.getpid(), signal.SIGINT), time.sleep(seconds)
{hook}
cli.launch()
"""
    command = [sys.executable, "-c", program, "price", "book.csv", "-o", "out.csv", "--no-cache"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert os.listdir(tmp_path) == ["book.csv"]


def test_a_book_without_rows_gives_a_header(capfd, book):
    book.write_text(BOOK.splitlines()[0])
    assert main(["price", "book.csv"]) == 0
    assert capfd.readouterr().out.endswith("quantity,price,error,method,status,position_value\n")


def test_version(capfd):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capfd.readouterr().out == f"jaxparis {jp.__version__}\n"


@pytest.mark.parametrize("flag", ["--world-vol", "--drift", "--cost"])
def test_a_bare_percentage_in_a_flag_is_refused_as_in_a_cell(flag, capfd):
    assert main(["hedge", flag, "30"]) == 2
    assert f"{flag} '30.0' is ambiguous: write \"30%\"" in capfd.readouterr().err
