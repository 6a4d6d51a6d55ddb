"""Which columns of a table hold dates and closes, however its vendor has laid it out."""

import contextlib
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxparis.book.schema.fields import Names
from jaxparis.book.sheet import Sheet, as_text
from jaxparis.trades import dates
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import squeezed


class _Names:
    """The names of one field. Where a table has several, the earliest here is the one meant."""

    def __init__(self, names: str) -> None:
        self.names = names.split()
        self.headers = Names({name: name for name in self.names})

    def rank(self, label: str) -> int | None:
        name = self.headers.field_of(label)
        return None if name is None else self.names.index(name)

    def best(self, labels: Sequence[Sequence[str]]) -> dict[int, str]:
        """The places of the columns that bear the earliest name, each with that label."""
        ranked = [
            (rank, place, label)
            for place, column in enumerate(labels)
            for label in column
            if (rank := self.rank(label)) is not None
        ]
        best = min(ranked, default=[None])[0]
        return {place: label for rank, place, label in ranked if rank == best}


_DATES = _Names(
    "date dates tradedate tradingdate observationdate pricedate businessdate closedate datetime "
    "datum fecha 日期 交易日期 日付 timeperiod timestamp day time"
)
_CLOSES = _Names(
    "close closeprice closingprice closing officialclose closelast "
    "pxlast pxclose settle settlement settlementprice schluss schlusskurs clôture cierre "
    "zamkniecie 收盘 收盘价 終値 price last lastprice zuletzt dernier último obsvalue "
    "closeclosepriceadjustedforsplits adjclose adjustedclose"
)
_LOWS = _Names("low lowprice daylow pxlow tief plusbas mínimo najnizszy 最低 最低价 安値")
_HIGHS = _Names("high highprice dayhigh pxhigh hoch plushaut máximo najwyzszy 最高 最高价 高値")
_UNDERLYINGS = _Names("underlying underlier ticker symbol")
_CODES = _Names("tickers symbols security instrument ric code key")
"""Names for a column of a vendor's own codes, which a book need not share."""
_LEVELS = _Names("price attributes field fields date")
"""What starts an extra header row, besides the names for an underlying."""
_MORE_HEADER_ROWS = 5


class Source(NamedTuple):
    """The places of a column of closes and of its dates, and the name of its series."""

    name: str
    label: str
    closes: int
    dates: int
    ranges: tuple[int, ...] = ()
    """The places of its lows and its highs, if it has both."""


class SeriesLayout(NamedTuple):
    """Where a table's series are.

    The closes start `first_row` rows into the sheet. `underlyings` is the place of the column
    that gives each row's series, if there is one. Unless `names_must_match`, a lone series may
    serve an underlying of another name.
    """

    sources: list[Source]
    first_row: int
    underlyings: int | None
    names_must_match: bool


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names a column of dates, and is no title such as "Date, 2024-07-09"."""
    names_dates = any(_DATES.rank(cell) is not None for cell in cells)
    return len(cells) > 1 and names_dates and not any(map(_is_date, cells))


def _is_date(cell: str) -> bool:
    with contextlib.suppress(Unreadable):
        return not cell.strip().isdigit() and dates.day_number(cell, "dmy") is not None
    return True


def find_layout(sheet: Sheet) -> SeriesLayout:
    """With no column named for dates, the first is taken, as a frame's index is written there."""
    in_header = _DATES.best([[name] for name in sheet.names])
    above = _rows_above(sheet, all_are_labels=len(in_header) > 1)
    below = _rows_below(sheet, min(in_header, default=0))
    labels = [
        [cell.strip() for cell in column if cell.strip()]
        for column in zip(sheet.names, *below, *above, strict=True)
    ]
    date_places = sorted(in_header or _DATES.best(labels) or [0])
    own_names = [[name] for name in sheet.names]
    named, coded = _UNDERLYINGS.best(own_names), _CODES.best(own_names)
    others = [
        place
        for place, column in enumerate(labels)
        if column and place not in (*date_places, *named) and _DATES.rank(column[0]) is None
    ]
    closes = _CLOSES.best(
        [column if place in others else [] for place, column in enumerate(labels)]
    )
    if not closes and (named or len(others) == 1):
        closes = {p: labels[p][0] for p in others if squeezed(labels[p][0]) == "value"}

    def source(place: int, name: str, label: str) -> Source:
        to_the_left = [date for date in date_places if date < place]
        return Source(name, label, place, max(to_the_left, default=date_places[0]))

    def name_of(place: int, label: str) -> str:
        return next((name for name in labels[place] if name != label), "")

    def ranges(name: str) -> tuple[int, ...]:
        found = [[i for i, x in end.items() if name_of(i, x) == name] for end in ends]
        return (found[0][0], found[1][0]) if [*map(len, found)] == [1, 1] else ()

    ends = _LOWS.best(labels), _HIGHS.best(labels)
    if not closes:
        wide = [source(place, labels[place][0], labels[place][0]) for place in others]
        return SeriesLayout(wide, len(below), None, names_must_match=True)
    sources = [
        source(place, name_of(place, label), label)._replace(ranges=ranges(name_of(place, label)))
        for place, label in closes.items()
    ]
    underlyings = min((named or coded).keys() - date_places, default=None)
    is_plain = not below and all(sheet.names[place].strip() == closes[place] for place in closes)
    return SeriesLayout(
        sources, len(below), underlyings, names_must_match=bool(named) or not is_plain
    )


def _starts_labels(cell: str) -> bool:
    return any(names.rank(cell) is not None for names in (_UNDERLYINGS, _CODES, _LEVELS))


def _rows_above(sheet: Sheet, all_are_labels: bool) -> list[list[str]]:
    """The title rows that label columns, nearest first, as "Ticker, XYZ, ABC" does."""
    width, rows = len(sheet.names), []
    for cells in reversed(sheet.titles):
        is_title = not cells or any(map(_is_date, cells))
        if not is_title and (all_are_labels or not cells[0].strip() or _starts_labels(cells[0])):
            padded = [*cells, *[""] * width][:width]
            # A label over several columns is written once, in the first of them.
            for place in range(1 if all_are_labels else 2, width):
                padded[place] = padded[place] or padded[place - 1]
            rows.append(padded)
    return rows


def _rows_below(sheet: Sheet, date_place: int) -> list[list[str]]:
    """The rows under the header that go on labelling its columns."""
    top = [as_text(column.slice(0, _MORE_HEADER_ROWS)).to_pylist() for column in sheet.columns]
    rows = []
    for cells in zip(*top, strict=True):
        has_numbers = any(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) for cell in cells)
        if not (_starts_labels(cells[date_place]) or not (cells[date_place] or has_numbers)):
            break
        rows.append(list(cells))
    return rows
