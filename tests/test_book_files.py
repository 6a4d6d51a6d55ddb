"""The example book, saved in the ways that people save it, gives the prices of the clean one."""

import csv
import io
import random
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from books import numbers

import jaxparis as jp
from jaxparis.book import sheet
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings

EXAMPLE = Path(__file__).parent / "data" / "released" / "book.csv"
HEADER, *ROWS = csv.reader(EXAMPLE.read_text().splitlines())
NUMBER = re.compile(r"-?\d+(\.\d+)?")


@pytest.fixture(scope="module")
def clean():
    priced = jp.price_book(EXAMPLE)
    assert set(priced["status"]) == {"ok"}
    return priced


def saved(header=HEADER, rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **({"lineterminator": "\n"} | dialect)).writerows([header, *rows])
    return text.getvalue()


def changed(change, *columns):
    return [
        [
            change(c) if c and (name in columns or not columns) else c
            for name, c in zip(HEADER, row, strict=True)
        ]
        for row in ROWS
    ]


def grouped(cell):
    return f"{Decimal(cell):,f}" if NUMBER.fullmatch(cell) else cell


def continental(cell):
    return grouped(cell).translate(str.maketrans(",.", ".,"))


def typed_rows():
    """`type` and `barrier` in place of payoff, knock, clock, below and above."""
    rows = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
    for row in rows:
        payoff, knock, clock, below, above = (
            row.pop(n) for n in ("payoff", "knock", "clock", "below", "above")
        )
        words = f"{'Up' if above else 'Down'}-and-{knock.title()} " if knock else "European "
        row |= {
            "Type": f"{words}{clock.replace('touch', '')} {payoff.title()}",
            "Barrier": above or below,
        }
    return saved(list(rows[0]), [row.values() for row in rows])


NAMES = {"strike": "K", "spot": "S", "maturity": "Expiry", "vol": "Volatility", "rate": "r"}
VARIANTS = {
    "semicolons and decimal commas": saved(rows=changed(continental), delimiter=";").encode(),
    "tabs": saved(delimiter="\t").encode(),
    "quoted decimal commas": saved(rows=changed(continental)).encode(),
    "thousands": saved(rows=changed(grouped)).encode(),
    "bom and crlf": saved(lineterminator="\r\n").encode("utf-8-sig"),
    "old mac": saved(lineterminator="\r").encode(),
    "utf-16": saved(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": saved().encode("utf-16-be"),
    "windows-1252": saved().replace("euro-", "€é-").encode("cp1252"),
    "title and blank rows": (
        'Desk book, "Q4\n\nsep=,\n' + saved().replace("\n", "\n,,,\n\n")
    ).encode(),
    "trailing delimiters": saved().replace("\n", ",\n").encode(),
    "case and spaces": saved(
        [f" {n.replace('_', ' ').title()} " for n in HEADER], changed(lambda c: f" {c.upper()} ")
    ).encode(),
    "percent": saved(
        rows=changed(lambda c: f"{Decimal(c) * 100}%", "vol", "rate", "dividend_yield")
    ).encode(),
    "percent in the header": saved(
        [n + " (%)" * (n == "vol") for n in HEADER], changed(lambda c: str(Decimal(c) * 100), "vol")
    ).encode(),
    "usual names": saved([NAMES.get(n, n) for n in HEADER]).encode(),
    "type and barrier": typed_rows().encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_prices(variant, clean, tmp_path):
    (tmp_path / "book").write_bytes(VARIANTS[variant])
    priced = jp.price_book(tmp_path / "book")
    assert set(priced["status"]) == {"ok"}
    np.testing.assert_array_equal(priced["position_value"], clean["position_value"])


@pytest.mark.parametrize("delimiter", ",;")
def test_a_long_file_is_read_like_a_short_one(delimiter, clean, tmp_path):
    rows = (changed(continental) if delimiter == ";" else ROWS) * 40
    rows = [*rows[:5], [], *rows[5:], [cell.replace("put", "pot") for cell in rows[-1]]]
    (tmp_path / "book.csv").write_text("title\n" + saved(rows=rows, delimiter=delimiter))
    priced = Book(tmp_path / "book.csv", Settings())
    np.testing.assert_array_equal(numbers(priced.trades)["spot"][:-1], np.tile(clean["spot"], 40))
    (message,) = priced.trades.messages()
    assert message == f"row {len(rows) + 2}: payoff 'pot' is not one of call, put, cash"


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_each_format_round_trips_and_no_old_result_passes_for_new(suffix, clean, tmp_path):
    jp.price_book(EXAMPLE, output=tmp_path / f"out.{suffix}")
    again = jp.price_book(tmp_path / f"out.{suffix}")
    for name in ("price", "input_price"):
        np.testing.assert_array_equal(again[name], clean["price"])
    assert again["id"].tolist() == clean["id"].tolist()
    assert [path.name for path in tmp_path.iterdir()] == [f"out.{suffix}"]


def test_a_table_comes_back_as_its_own_kind(clean):
    frame = pd.DataFrame(pl.read_csv(EXAMPLE).to_dict(as_series=False)).set_index("id")
    tables = [frame, pl.read_csv(EXAMPLE), pa.Table.from_pandas(frame), frame.to_dict("list")]
    for table in tables:
        priced = jp.price_book(table)
        assert type(priced) is type(table)
        np.testing.assert_array_equal(np.asarray(priced["price"]), clean["price"])
    assert jp.price_book(frame).index.equals(frame.index) and "price" not in frame
    assert [row["price"] for row in jp.price_book(frame.to_dict("records"))] == clean[
        "price"
    ].tolist()


def test_a_workbook_keeps_what_its_formats_mean(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet("Trades")
    page.append(["FX book"])
    page.append(["type", "strike", "barrier", "reference", "maturity", "spot", "vol", "rate", "q"])
    page.append(["Up-and-Out Call", 100, 1.3, 100, 1, 100, 0.2, 0.05, None])
    page.append(["Call", 100, None, None, 1, 100, 0.2, 0.05, "=1/100"])
    page["C3"].number_format = page["G3"].number_format = "0%"
    book.save(tmp_path / "book.xlsx")
    trades = Book(tmp_path / "book.xlsx", Settings()).trades
    assert (numbers(trades)["above"][0], numbers(trades)["vol"][0]) == (130, 0.2)
    assert trades.messages() == [
        "row 4: q '=1/100' is a formula that was never calculated: open the file and save it"
    ]


def test_text_never_becomes_a_formula(tmp_path):
    notes = ["=1+1", "+cmd", "-x", "@SUM(A1)", "-0.5", 'say "hi",\nthere', "007"]
    row = {"payoff": "call", "strike": 1, "maturity": 1, "spot": 1, "vol": 0.2, "rate": -0.01}
    book = [row | {"=note": note} for note in notes]
    jp.price_book(book, output=tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        assert [r["'=note"] for r in csv.DictReader(file)] == [f"'{n}" for n in notes[:4]] + notes[
            4:
        ]
    jp.price_book(book, output=tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["G"]
    assert [(c.value, c.data_type) for c in cells] == [(note, "s") for note in ["=note", *notes]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            saved().replace("quantity", "volatility"),
            "row 2: the columns 'volatility' and 'vol' both give vol",
        ),
        (saved().replace(",spot,", ",where,"), "no column for spot"),
        (saved().replace("euro-no-touch", '"euro'), "row 13: .* a quote is never closed"),
        (saved().replace("euro-no-touch", "x" * 40_000), "row 13: id is longer than the limit"),
        ("\n\n", "it is empty"),
        ("PK\x03\x04 broken", "not a readable xlsx"),
        ("PAR1 broken", "not a readable Parquet"),
        ("\x00\x01\x02 some binary content", "not text"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unreadable_book_says_why(content, message, tmp_path):
    (tmp_path / "book.csv").write_text(content)
    with pytest.raises(jp.BookError, match=message):
        jp.price_book(tmp_path / "book.csv")


def test_too_many_rows_are_refused(monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 10)
    with pytest.raises(jp.BookError, match="34 rows, and the limit is 10"):
        jp.price_book(EXAMPLE)


def test_mutations_raise_a_book_error_or_touch_only_their_own_row(tmp_path):
    """Noise in one row may fault it or be a new number, but no other row may change or vanish."""
    rng, path = random.Random(0), tmp_path / "book.csv"
    lines, original = EXAMPLE.read_bytes().split(b"\n"), Book(EXAMPLE, Settings()).trades
    noise = [
        *(bytes([c]) for c in b",;\"'%-+. \t\x00\xff\xe9e9{}/"),
        b"",
        b"nan",
        b"1e999",
        b"\xef\xbb\xbf",
    ]
    read = 0
    for _ in range(400):
        row = rng.randrange(len(ROWS))
        line = lines[row + 1]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(line))
            line = line[:at] + rng.choice(noise) + line[at + rng.randint(0, 2) :]
        path.write_bytes(b"\n".join([*lines[: row + 1], line, *lines[row + 2 :]]))
        try:
            trades = Book(path, Settings()).trades
        except jp.BookError:
            continue
        read += 1
        assert trades.size == len(ROWS) and set(trades.faults) <= {row}, line
        for name, values in numbers(trades).items():
            np.testing.assert_array_equal(
                np.delete(values, row), np.delete(numbers(original)[name], row)
            )
        if not trades.faults:
            for name, cell in zip(HEADER, next(csv.reader([line.decode("latin-1")])), strict=True):
                if name in ("spot", "strike", "rate") and NUMBER.fullmatch(cell):
                    assert numbers(trades)[name][row] == float(cell), line
    assert read > 300


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_damaged_binary_file_raises_only_a_book_error(suffix, clean, tmp_path):
    rng, path = random.Random(0), tmp_path / f"book.{suffix}"
    jp.price_book(EXAMPLE, output=path)
    content, refused = path.read_bytes(), 0
    for _ in range(40):
        at = rng.randrange(len(content))
        path.write_bytes(content[:at] + rng.randbytes(3) + content[at + 3 :])
        try:
            trades = Book(path, Settings()).trades
        except jp.BookError:
            refused += 1
        else:
            sound = trades.sound()
            np.testing.assert_array_equal(numbers(trades)["spot"][sound], clean["spot"][sound])
    assert refused > 5
