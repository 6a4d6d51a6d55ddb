"""Damaged books, closes, markets and term sheets: no traceback, lost row or silent change."""

import datetime
import os
import random
import re
import warnings
from pathlib import Path

import pytest
from fuzzing import Reading, as_bytes, damaged

import jaxparis as jp

EXAMPLES = Path(__file__).parents[1] / "examples"
DESK = {
    "path": EXAMPLES / "desk/trades.csv",
    "market": EXAMPLES / "desk/tuesday.csv",
    "closes": EXAMPLES / "desk/closes.csv",
    "currency": "USD",
}
BONDS = {
    "path": EXAMPLES / "bonds.csv",
    "market": EXAMPLES / "bonds-market.csv",
    "valuation_date": "2026-12-18",
}
BOOK = {"path": EXAMPLES / "book.csv"}
TRIALS = int(os.environ.get("FUZZING_TRIALS", "40"))


def assert_never_silent(files, name, text, trials, folder, lines=slice(None)):
    """Read the `files` again and again, where one is this text with some damage."""
    path, draw, found, opened = folder / "file.csv", random.Random(0), [], 0
    path.write_bytes(text)
    whole = Reading.of(**files | {name: path})
    assert None not in whole.rows
    for _ in range(trials):
        text_now, line = damaged(text, draw, lines)
        path.write_bytes(text_now)
        try:
            complaint = Reading.of(**files | {name: path}).complaint(whole)
            opened += 1
        except ValueError as refusal:
            is_ours = type(refusal) in (ValueError, jp.BookError) and 0 < len(str(refusal)) < 1000
            complaint = None if is_ours else repr(refusal)
        found += [(complaint, line)] if complaint else []
    assert opened > trials / 4
    assert not found, found


@pytest.mark.parametrize(
    ("files", "name"),
    [(BOOK, "path"), *((DESK, x) for x in ("path", "market", "closes"))]
    + [(BONDS, x) for x in ("path", "market")],
    ids=["book", "trades", "market", "closes", "bonds", "wide market"],
)
def test_a_small_file(files, name, tmp_path):
    assert_never_silent(files, name, files[name].read_bytes(), TRIALS, tmp_path)


@pytest.mark.slow
def test_a_book_of_several_megabytes(tmp_path):
    header, *rows = BOOK["path"].read_bytes().splitlines(keepends=True)
    text = header + b"".join(rows) * (30_000 // len(rows))
    assert_never_silent(BOOK, "path", text, TRIALS // 4, tmp_path)


@pytest.mark.slow
def test_closes_of_eighty_years(tmp_path):
    header, first, *rows = DESK["closes"].read_bytes().splitlines(keepends=True)
    start, closes = datetime.date.fromisoformat(first[:10].decode()), first[10:]
    days = [start - datetime.timedelta(count) for count in range(30_000, 0, -1)]
    earlier = [str(day).encode() + closes for day in days if day.weekday() < 5]
    text = b"".join([header, *earlier, first, *rows])
    assert_never_silent(DESK, "closes", text, TRIALS // 4, tmp_path, slice(-20, None))


@pytest.mark.slow
def test_a_market_of_three_hundred_surfaces(tmp_path):
    header, *rows = DESK["market"].read_bytes().splitlines(keepends=True)
    own = b"".join(row for row in rows if row.startswith(b"SPX,"))
    others = [own.replace(b"SPX,", b"Share %d," % i) for i in range(300)]
    text = b"".join([header, *others, *rows])
    assert_never_silent(DESK, "market", text, TRIALS // 4, tmp_path, slice(-len(rows), None))


@pytest.mark.parametrize("name", ["convertible", "convertible_us", "convertible_china"])
@pytest.mark.parametrize("padding", [0, 1800])
def test_a_term_sheet(name, padding, tmp_path):
    text = (
        b"# A long preamble of the lawyers.\n" * padding + (EXAMPLES / f"{name}.toml").read_bytes()
    )
    path, draw, changed = tmp_path / "bond.toml", random.Random(0), []
    path.write_bytes(text)
    whole = as_bytes(jp.read_term_sheet(path))
    for _ in range(TRIALS // (4 if padding else 1)):
        text_now, line = damaged(text, draw, slice(padding, None))
        path.write_bytes(text_now)
        try:
            with warnings.catch_warnings(action="error"):
                is_same = as_bytes(jp.read_term_sheet(path)) == whole
        except (ValueError, jp.BookWarning) as refusal:
            assert type(refusal) in (ValueError, jp.BookError, jp.BookWarning), line
            continue
        # A person may well mean a comment, or a decimal comma.
        changed += [] if is_same or re.search(rb"#|,\d", line) else [line]
    assert not changed


@pytest.mark.parametrize("key", ["spread", "intensity", "recovery", "share_loss"])
def test_a_credit_that_cannot_be_read_never_leaves_a_bond_free_of_risk(key, tmp_path):
    sheet = (EXAMPLES / "convertible_us.toml").read_text()
    (path := tmp_path / "bond.toml").write_text(sheet.replace('spread = "275bp"', f'{key} = "tbd"'))
    with pytest.raises(ValueError, match=f"{key} 'tbd'"):
        jp.read_term_sheet(path)
    shared = {"spot": 50, "vol": 0.3, "rate": 0.04, "maturity": "2028-06-01", key: "tbd"}
    rows = [shared | {"conversion_price": 60}, shared | {"type": "call", "strike": 60}]
    assert [row is None for row in Reading.of(rows, valuation_date="2026-12-18").rows] == [
        True,
        False,
    ]
