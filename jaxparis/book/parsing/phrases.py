"""What the columns of words say of each row, alone or in a phrase such as "Up-and-Out Call"."""

import numpy as np

from jaxparis.book.parsing.cells import Cells
from jaxparis.book.parsing.payouts import Pairs
from jaxparis.book.schema.fields import WORD_FIELDS
from jaxparis.book.schema.words import CHOICES

_NONE = np.int8(-1)


class Words(dict[str, np.ndarray]):
    """For each field, each row's place in its `CHOICES`, or −1."""

    def has(self, field: str) -> np.ndarray:
        return self[field] >= 0

    def says(self, field: str, *words: str) -> np.ndarray:
        return np.isin(self[field], [CHOICES[field].index(word) for word in words])

    def saying(self, rows: np.ndarray, field: str, word: str | None) -> "Words":
        """These words, but with `word` for the field in the masked rows."""
        code = _NONE if word is None else np.int8(CHOICES[field].index(word))
        return Words(self | {field: np.where(rows, code, self[field])})


def read_words(cells: Cells, is_bond: np.ndarray, pairs: Pairs) -> Words:
    """The words of each row. A bond's `type` may be anything."""
    words = Words(dict.fromkeys(CHOICES, np.broadcast_to(_NONE, cells.size)))
    for column in WORD_FIELDS:
        needed = ~is_bond if column in ("type", "payoff") else None
        said, places = cells.values(column, {}, needed=needed)
        for field in sorted({field for meaning in said for field in meaning} & CHOICES.keys()):
            new, old = codes_of(field, said)[places], words[field]
            if field == "payoff" and any("currencies" in meaning for meaning in said):
                new = _on_the_pair(
                    cells, new, [x.get("currencies", " ") for x in said], places, pairs
                )
            cells.faults.add(
                (new >= 0) & (old >= 0) & (new != old),
                f"{cells.columns[column].name} contradicts another column on the {field}",
            )
            words[field] = np.maximum(new, old)
    # A reverse barrier lies where the option is in the money.
    if (is_reverse := words.says("direction", "reverse")).any():
        words = words.saying(is_reverse & words.says("payoff", "call"), "direction", "up")
        words = words.saying(is_reverse & words.says("payoff", "put"), "direction", "down")
    return words


def _on_the_pair(
    cells: Cells, payoffs: np.ndarray, named: list[str], places: np.ndarray, pairs: Pairs
) -> np.ndarray:
    """A call on a pair's second currency is a put on the pair."""
    own, other = (
        np.array(x, object)[places] for x in zip(*(x.split(" ") for x in named), strict=True)
    )
    is_first = (own == pairs.first) & ((other == "") | (other == pairs.second))
    is_second = (own == pairs.second) & ((other == "") | (other == pairs.first)) & (own != "")
    cells.faults.add(
        (own != "") & ~is_first & ~is_second, "its type names other currencies than its pair's"
    )
    return np.where(is_second, 1 - payoffs, payoffs)


def codes_of(field: str, meanings: list[dict[str, str]]) -> np.ndarray:
    return np.array(
        [CHOICES[field].index(x[field]) if field in x else -1 for x in meanings], np.int8
    )
