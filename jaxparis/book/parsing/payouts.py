"""The currency in which a trade on a pair pays its fixed amounts."""

from typing import NamedTuple

import numpy as np

from jaxparis.book.parsing.cells import Cells
from jaxparis.markets.currencies import is_sign_of, pair_of
from jaxparis.trades.arrays import gather


class Pairs(NamedTuple):
    """The two currencies of each row's underlying, or "" if that is no pair."""

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, cells: Cells) -> "Pairs":
        names, places = cells.values("underlying", "")
        return cls(
            *(gather(x, places) for x in zip(*(pair_of(x) or ("", "") for x in names), strict=True))
        )


class PaidAmounts(NamedTuple):
    """Amounts, each `in_kind` if it counts units of the underlying: a pair's first currency."""

    amount: np.ndarray
    in_kind: np.ndarray


def read_payout(cells: Cells, pairs: Pairs, field: str, rows: np.ndarray) -> PaidAmounts:
    """The `field` of the masked rows, in the currency of its cell, its header or its own column."""
    found, faults = cells.measures(field, where=rows), cells.faults
    on_a_pair = rows & (pairs.first != "")
    if not on_a_pair.any():
        return PaidAmounts(cells.converted(field, found).value, on_a_pair)
    is_given, written = abs(found.value) > 0, cells.column("payout_currency", "")
    stated = np.where(found.currency == "", written, found.currency)
    faults.add(
        on_a_pair & (written != "") & ~_means(stated, written),
        f"the currency of its {field} contradicts payout_currency",
    )
    # A trade with no amount pays its notional.
    if field == "amount" and "notional" in cells.columns:
        of_notional = cells.column("notional_currency", "")
        of_notional = np.where(
            of_notional == "", cells.measures("notional", where=rows).currency, of_notional
        )
        is_paid = ~is_given | (found.value == 1)
        stated = np.where((stated == "") & is_paid, of_notional, stated)
        is_unclear = is_given & (stated == "") & _means(of_notional, pairs.first)
    else:
        is_unclear = np.zeros(cells.size, bool)
    is_first, is_second = (on_a_pair & _means(stated, x) for x in pairs)
    is_unclear |= is_given & (stated == "") & (cells.column("currency", "") == pairs.first)
    faults.add(
        on_a_pair & (is_unclear | (is_first & is_second)),
        lambda row: (
            f"its {field} may be in {pairs.first[row]} or in {pairs.second[row]}: say which in "
            "payout_currency"
        ),
    )
    faults.add(
        on_a_pair & (stated != "") & ~is_first & ~is_second,
        lambda row: f"it pays in {stated[row]}, which is neither of its pair's currencies",
    )
    if field == "amount":
        faults.note(
            on_a_pair & (stated == "") & faults.sound(),
            "it is taken to pay in its pair's second currency: if not, give a payout_currency",
        )
    own = found._replace(currency=np.where(on_a_pair, "", found.currency))
    return PaidAmounts(cells.converted(field, own).value, is_first)


def _means(written: np.ndarray, codes: np.ndarray) -> np.ndarray:
    means = (written == codes) & (written != "")
    for row in np.flatnonzero((written == "$") | (written == "¥")):
        means[row] |= is_sign_of(written[row], codes[row])
    return means
