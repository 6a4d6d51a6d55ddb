"""Text, quotes, workbooks and frames become the cells that their writers meant."""

import csv
import datetime
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from books import numbers
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxparis as jp
from jaxparis.book import reading
from jaxparis.book.results import Book
from jaxparis.book.settings import Settings
from jaxparis.book.sheet import as_text
from jaxparis.book.writing import writer_for

HEADER = "id,payoff,strike,maturity,spot,vol,rate,note\n"
CALL = {"payoff": "call", "strike": 100, "maturity": 1, "spot": 100, "vol": 0.2, "rate": 0.04}


def row(name="a", note="", strike="100"):
    return f"{name},call,{strike},1,100,0.2,0.04,{note}\n"


def cells(sheet):
    return list(map(list, zip(*(as_text(c).to_pylist() for c in sheet.columns), strict=True)))


@pytest.fixture
def read(tmp_path):
    def read(content, encoding=None):
        (tmp_path / "book").write_bytes(content.encode() if isinstance(content, str) else content)
        return reading.read(tmp_path / "book", lambda names: "payoff" in names, encoding=encoding)

    return read


@pytest.fixture(params=[0, 40_000], ids=["small", "large"])
def filler(request):
    """How many sound rows come first. The larger number fills more than one of Arrow's blocks."""
    return request.param


@pytest.mark.parametrize(
    "rows",
    [
        row(note='"open') + row() + row(note='"open'),
        row('"a') + row() + row('"b'),
        row(note='"open') + row() + row(note='5"'),
        row(note='"open, too') + row(note='"'),
        row(note='"open') + row('b"'),
        row('"a') + row(note='5"'),
        row(note='"open') + row(),
        row(strike='"10"5'),
        row(note='"a" "b"'),
    ],
)
def test_a_stray_quote_is_refused_by_row(read, filler, rows):
    with pytest.raises(jp.BookError, match=f"row {filler + 4}: .*quote is never closed"):
        read("title\n" + HEADER + row(note='"two\nlines"') + row() * filler + rows + row())


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"one\ntwo, three\n\n""four"""', 'one\ntwo, three\n\n"four"'),
        ('"ask\nA, B, C, D, E, F, G, H"', "ask\nA, B, C, D, E, F, G, H"),
        ('"levels\n1,2,3,4,5,6,7,8"', "levels\n1,2,3,4,5,6,7,8"),
        ('  "a, ""b""" ', 'a, "b"'),
        ('5" wide', '5" wide'),
        ("  padded", "padded"),
        ('" kept"', " kept"),
    ],
)
def test_an_honest_quote_is_read(read, filler, written, meant):
    sheet = read(HEADER + row() * filler + row(note=written) + row(written) + row("last"))
    *_, first, second, last = cells(sheet)
    assert (first[-1], second[0], last[0], sheet.faults) == (meant, meant, "last", {})
    assert sheet.rows[-1] == filler + 4


@pytest.mark.parametrize("end", ["", ","])
def test_a_ragged_row_costs_only_itself(read, filler, end):
    sound = row(note=f'"two\nlines"{end}') + row(note=end) * (filler + 1)
    sheet = read(HEADER + sound + "\nshort,put\n" + row("long", "x,y,z") + row("last", end))
    assert {sheet.rows[i]: cause[:14] for i, cause in sheet.faults.items()} == {
        filler + 5: "it has 2 cells",
        filler + 6: "it has 10 cell",
    }
    assert [names[0] for names in cells(sheet)[-3:]] == ["short", "long", "last"]


def test_any_text_is_read_as_the_standard_library_reads_it(read):
    rng, pieces = random.Random(0), [*'xé,,,\n\n\r"', "\r\n", '""', '"q"', ", ", "\ufeff"]
    for _ in range(400):
        text = "payoff,b,c\n" + "".join(rng.choices(pieces, k=rng.randint(0, 12)))
        records = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
        try:
            expected = {
                number: [*record, "", ""][:3]
                for number, record in enumerate(records, start=1)
                if number > 1 and "".join(record).strip()
            }
        except csv.Error:
            with pytest.raises(jp.BookError, match="quote"):
                read(text, "utf-8")
        else:
            sheet = read(text, "utf-8")
            assert dict(zip(sheet.rows.tolist(), cells(sheet), strict=True)) == expected


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize(
    "encoding",
    ["cp1252", "utf-8", "utf-8-sig", *(f"utf-{n}{o}" for n in (16, 32) for o in ("", "le", "be"))],
)
def test_the_usual_encodings_need_no_name(read, encoding, count):
    for name in ("a", "€", "Société Générale", "Müller", "Itaú", "Ørsted", "————"):
        sheet = read((HEADER + row(name, name) * count).encode(encoding))
        assert (sheet.names[0], cells(sheet)[-1][0]) == ("id", name)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("贵州茅台", "gbk"),
        ("腾讯", "gbk"),
        ("台積電", "big5"),
        ("トヨタ", "shift_jis"),
        ("ソニー", "shift_jis"),
        ("삼성전자", "euc_kr"),
        ("Газпром", "cp1251"),
        ("Εθνική", "cp1253"),
    ],
)
@pytest.mark.parametrize("count", [3, 200])
def test_another_script_needs_its_encoding(read, count, name, encoding):
    content = (HEADER + row(name, name) * count).encode(encoding)
    assert cells(read(content, encoding))[-1][0] == name
    with pytest.raises(jp.BookError, match="name its encoding with --encoding"):
        read(content)


def test_windows_1252_that_is_dense_with_accents_opens_once_it_is_named(read):
    content = (HEADER + row("Ação", "Größe") * 200).encode("cp1252")
    with pytest.raises(jp.BookError, match="--encoding, such as cp1252"):
        read(content)
    assert cells(read(content, "cp1252"))[-1][0] == "Ação"


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        ("klingon", "the encoding 'klingon' is not known"),
        ("hex", "the encoding 'hex' is not known"),
        ("utf-8", "line 2 is not text in utf-8"),
        ("utf-32", "not text in utf-32"),
    ],
)
def test_a_wrong_encoding_says_so(read, encoding, message):
    with pytest.raises(jp.BookError, match=message):
        read((HEADER + row("Nestlé")).encode("cp1252"), encoding)


def test_a_workbook_cell_has_the_unit_that_it_shows(tmp_path):
    shown = [
        (0.2, "0.00%", "20%"),
        (0.2, "0.00\\ %", "20%"),
        (0.2, '0%" (in %)"', "20%"),
        (20, "0.00\\%", "20%"),
        (20, '0.00" %"', "20%"),
        (20, '0.0"% p.a."', "20%"),
        (20, 'General"%"', "20%"),
        (0.2, "0.0000_%", "0.2"),
        (0.2, "0.0*%", "0.2"),
        (-0.01, "0.00%;[Red](0.00%)", "-1%"),
        (-0.01, '0.00"%";-0.00', "-0.01"),
        (0.2, '0.00;0.00"%";"-";@', "0.2"),
        (20, '[<1]0%;0"%"', "20%"),
        (0.2, '[<1]0%;0"%"', "20%"),
        (25, '0" bp"', "25bp"),
        (10, '0" days"', "10days"),
        (10, "0\\b\\d", "10bd"),
        (5_000_000, '0.0,,"m"', "5000000"),
        (100, '#,##0" shares"', "100"),
        (100, "[$€-407]#,##0.00", "100"),
        (100, "0.00E+00", "100"),
        (datetime.datetime(2026, 12, 18, 16), "yyyy-mm-dd", "2026-12-18 16:00:00"),
        (datetime.timedelta(hours=6.5), "[h]:mm", "6.5h"),
    ]
    book = openpyxl.Workbook()
    book.active.append(["cell"])
    for number, (value, number_format, _) in enumerate(shown, start=2):
        book.active.cell(number, 1, value).number_format = number_format
    book.save(tmp_path / "book.xlsx")
    sheet = reading.read(tmp_path / "book.xlsx", lambda names: True)
    assert cells(sheet) == [[text] for *_, text in shown]


def test_a_bare_serial_counts_from_the_workbooks_own_epoch(tmp_path):
    book, expiry = openpyxl.Workbook(), datetime.date(2027, 6, 18)
    book.epoch = CALENDAR_MAC_1904
    serial = (expiry - datetime.date(1904, 1, 1)).days
    book.active.append([*CALL, "As of"])
    for maturity in (serial, expiry):
        book.active.append([*(CALL | {"maturity": maturity, "spot": serial}).values(), serial - 73])
    book.save(tmp_path / "book.xlsx")
    trades = Book(tmp_path / "book.xlsx", Settings()).trades
    assert trades.times.expiry.tolist() == [expiry.toordinal()] * 2
    assert numbers(trades)["maturity"].tolist() == [73 / 365] * 2
    assert numbers(trades)["spot"].tolist() == [serial] * 2
    book.active.cell(1, len(CALL) + 1, "Run")
    book.save(tmp_path / "book.xlsx")
    mapped = Book(tmp_path / "book.xlsx", Settings(columns={"valuation_date": "Run"})).trades
    assert numbers(mapped)["maturity"].tolist() == [73 / 365] * 2


def test_a_count_of_closes_may_be_labelled_days():
    moving = CALL | {"type": "up out moving", "barrier": 120, "monitoring": "daily"}
    trades = Book([moving | {"hits": "20 days", "of": "30bd"}], Settings()).trades
    assert (trades.messages(), numbers(trades)["hits"][0], numbers(trades)["of"][0]) == ([], 20, 30)


def test_durations_written_to_a_workbook_read_back(tmp_path):
    book = Book([CALL | {"maturity": datetime.timedelta(days=73)}], Settings())
    writer_for(tmp_path / "book.xlsx")(book.columns())
    assert numbers(Book(tmp_path / "book.xlsx", Settings()).trades)["maturity"][0] == 73 / 365


def test_durations_are_read_from_any_table(tmp_path):
    hours = [240, 6.5, 27]
    spans = [datetime.timedelta(hours=count) for count in hours]
    columns = {name: [cell] * 3 for name, cell in CALL.items()} | {"maturity": spans}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "book.parquet")
    for table in (
        columns,
        columns | {"maturity": np.array(spans, "timedelta64[m]")},
        columns | {"maturity": [np.timedelta64(10, "D"), "6.5h", pd.Timedelta(hours=27)]},
        columns | {"maturity": [*spans[:2], 27 / 24 / 365]},
        pd.DataFrame(columns),
        pl.DataFrame(columns),
        pa.table(columns),
        tmp_path / "book.parquet",
    ):
        years = numbers(Book(table, Settings()).trades)["maturity"]
        np.testing.assert_allclose(years, np.array(hours) / 24 / 365, rtol=1e-15)
    kept = Book(pa.table(columns), Settings()).columns()["maturity"]
    assert kept.to_pylist() == spans
    missing = pd.DataFrame(columns | {"maturity": [*spans[:2], None]})
    assert Book(missing, Settings()).trades.messages() == ["row 2: maturity is empty"]
