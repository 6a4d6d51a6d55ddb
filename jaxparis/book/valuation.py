"""Pricing a book's rows, batch by batch."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.book.grouping import Kind, batch, kinds
from jaxparis.book.trades import Trades
from jaxparis.contracts.option import Contract, Terms
from jaxparis.execution.cores import side_by_side
from jaxparis.execution.kernels import Figures, Kernels
from jaxparis.greeks import greek_names, greeks_kernel
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.devices import collect, deal, layout_of
from jaxparis.numerics.pytree import batch_shape
from jaxparis.pricing import choose, evaluate_kernel, prepare
from jaxparis.status import Status

NEXT_CLOSE = ("if_next_counts", "if_next_does_not")

_AT_ONCE = 4
"""Batches under way together, so that one compiles or is laid out while another runs."""
_IN_MEMORY = Kernels()


class _Batch(NamedTuple):
    """Rows of one kind, to be padded to `size`."""

    kind: Kind
    rows: np.ndarray
    size: int
    method: Method


class Valuation:
    """The result columns of a book. A row left unpriced has NaN, and a fault in `trades`."""

    def __init__(
        self,
        trades: Trades,
        greeks: bool | str | Iterable[str] = False,
        next_close: bool = False,
        method: Method | None = None,
        kernels: Kernels = _IN_MEMORY,
    ) -> None:
        self.trades, self.named, self.next_close = trades, method, next_close
        self.kernels = kernels
        self.greeks = greek_names(greeks)
        names = ("price", "error", *self.greeks, *(NEXT_CLOSE if next_close else ()))
        self.figures = {name: np.full(trades.size, np.nan) for name in names}
        self.methods = [""]
        self.method = np.zeros(trades.size, np.int32)
        """Each row's place in `methods`."""

    def run(self, progress: Callable[[int], None] = lambda rows: None) -> None:
        """Price every sound row, and tell `progress` how many more rows are done."""
        found = list(kinds(self.trades, fewest=self.named is None))
        groups = [batches for kind, rows in found if (batches := self._batches(kind, rows))]
        # The slow methods go first, and each kind's first batch before any second one: then no
        # thread waits for another's compile, or is left alone with a long row at the end.
        groups.sort(key=lambda batches: -(batches[0].method.preference or 0))
        batches = [group[0] for group in groups] + [part for group in groups for part in group[1:]]
        progress(len(self.trades.faults))

        def price(part: _Batch) -> int:
            self._price(*part)
            return len(part.rows)

        for count in side_by_side(price, batches, _AT_ONCE):
            progress(count)

    def _batches(self, kind: Kind, rows: np.ndarray) -> list[_Batch]:
        try:
            method = choose(*batch(self.trades, kind, rows[:1]), self.named)
        except ValueError as refusal:
            self._refuse(rows, str(refusal))
            return []
        self.methods.append(method.name)
        if kind.on_fixings:
            rows = rows[np.argsort(-self.trades.numbers["maturity"][rows], kind="stable")]
        size = _size_for(len(rows), method)
        starts = range(0, len(rows), size)
        return [_Batch(kind, rows[start : start + size], size, method) for start in starts]

    def _price(self, kind: Kind, rows: np.ndarray, size: int, method: Method) -> None:
        padded = np.pad(rows, (0, size - len(rows)), "edge")
        terms, market = batch(self.trades, kind, padded)
        # The padding expires today, and so costs next to nothing.
        terms = terms.altered(maturity=terms.maturity * (np.arange(size) < len(rows)))
        try:
            sized = _sized(method, terms, market)
        except ValueError as refusal:  # Halving finds the rows that it is about.
            if len(rows) == 1:
                self._refuse(rows, str(refusal))
            else:
                for half in np.array_split(rows, 2):
                    self._price(kind, half, size, method)
            return
        found = figures_of(sized, terms, market, self.greeks, self.kernels)
        for name in ("price", "error", *self.greeks):
            self.figures[name][rows] = found[name][: len(rows)]
        if self.next_close and kind.on_fixings:
            for name, counts in zip(NEXT_CLOSE, (True, False), strict=True):
                later, rebate = _after_next_close(terms, counts)
                scenario = figures_of(sized, later, market, (), self.kernels)
                self.figures[name][rows] = (scenario["price"] + rebate)[: len(rows)]
                found["status"] = np.maximum(found["status"], scenario["status"])
        self.method[rows] = self.methods.index(method.name)
        status = found["status"][: len(rows)]
        for code in set(status[status != Status.OK].tolist()):
            self._refuse(rows[status == code], Status(code).wording)

    def _refuse(self, rows: np.ndarray, cause: str) -> None:
        for row in rows.tolist():
            self.trades.faults[row].append(cause)


def _size_for(rows: int, method: Method) -> int:
    """The largest of the method's batch sizes that this many rows fill, or else the least."""
    sizes = [size * jax.device_count() for size in method.book_sizes]
    return max((size for size in sizes if size <= rows), default=sizes[0])


def _sized(method: Method, terms: Terms, market: Market) -> Method:
    """The first of the method's settings for books that has room for this batch."""
    *shared, own = method.book_settings()
    for settings in shared:
        with contextlib.suppress(ValueError):
            return prepare(terms, market, settings)[1]
    return prepare(terms, market, own)[1]


def figures_of(
    method: Method, terms: Contract, market: Market, names: tuple[str, ...], kernels: Kernels
) -> dict[str, np.ndarray]:
    """The price, error, status and named Greeks of one batch, on all devices."""
    terms, market = deal(terms), deal(market)
    found = kernels.run(
        _figures,
        method,
        terms,
        market,
        quick=max(batch_shape(terms, market), default=1) < method.quick_compile_rows,
        names=names,
        layout=layout_of(terms, market),
    )
    return {name: collect(found[name]) for name in ("price", "error", "status", *names)}


def _figures(
    method: Method,
    terms: Contract,
    market: Market,
    names: tuple[str, ...],
    layout: jax.sharding.NamedSharding | None,
) -> Figures:
    if not names:
        price, error, status = evaluate_kernel(method, terms, market, layout)
        return {"price": price, "error": error, "status": status}
    found = greeks_kernel(method, terms, market, names, layout)._asdict()
    return {name: found[name] for name in ("price", "error", "status", *names)}


def _after_next_close(terms: Terms, counts: bool) -> tuple[Terms, np.ndarray]:
    """The terms just after the next fixing, and the rebate that it pays: NaN if none is left."""
    watch, clock = terms.watch, terms.watch.clock
    time, exists = (x[:, 0] for x in watch.fixing_times(terms.maturity, 1))
    state = clock.tick(clock.start(clock.step), np.full(len(time), counts))
    before = (clock.triggered > 0) | watch.fires_now(None)
    fired = before | clock.fired(state, clock.step)
    later = terms.aged(time)
    clock = later.watch.clock.with_state(state, clock.step).altered(triggered=fired * 1.0)
    later = later.altered(watch=later.watch.altered(clock=clock))
    rebate = jnp.where(fired & ~before, terms.rebate * terms.rebate_at_trigger, 0.0)
    return jax.tree.map(np.asarray, later), np.where(exists, rebate, np.nan)
