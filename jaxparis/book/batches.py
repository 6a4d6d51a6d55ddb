"""Work on a book's rows, in batches that share a compiled kernel."""

import contextlib
import copy
import dataclasses
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.book.grouping import Group, TradeKind, batch, kinds, strike_ladders
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.contracts.option import Contract
from jaxparis.execution import tuning
from jaxparis.execution.cores import side_by_side
from jaxparis.execution.devices import collect, deal, layout_of
from jaxparis.execution.kernels import SHARED, Figures, Kernels
from jaxparis.greeks import greeks_kernel
from jaxparis.markets.base import Market
from jaxparis.methods.base import Method
from jaxparis.methods.induction.sharing import FEWEST_LANES, LANES
from jaxparis.numerics.pytree import Spec, batch_shape, map_numbers
from jaxparis.pricing import choose, evaluate_kernel, prepare, until_accurate
from jaxparis.status import Status

Columns = dict[str, np.ndarray]
Change = Callable[[Contract, Market, Group], tuple[Contract, Market]]
"""Transforms the contracts and markets of a group of rows before they are priced."""

_CONCURRENT_BATCHES = 4
"""Batches under way together, so that one compiles or is laid out while another runs."""
_MOST_ELEMENTS = 2**16
"""On a CPU, a batch with many scenarios to a row takes a smaller size, if its method has one."""
_POINT, _NEGLIGIBLE = 0.01, 1e-4
"""Vanna and volga jump at an exercise boundary. Their error estimates do not fail a row if, for a
move of `_POINT` in the vol and in the spot, they are at most `_NEGLIGIBLE` times its scale."""
_FEWEST_IN_LADDERS = 40
"""Strike ladders need their own kernel. In a lognormal market, fewer rows do not repay it."""


class Batch(NamedTuple):
    """Rows of one kind, on the first axis of a contract and a market.

    The first `count` are real, and the others repeat the last of those to fill the kernel. If it
    `is_ladder`, they differ only in what they pay, and share a solve.
    """

    rows: np.ndarray
    count: int  # type: ignore[assignment]
    contract: Contract
    market: Market
    method: Method
    kernels: Kernels
    kind: TradeKind
    is_ladder: bool = False

    @property
    def group(self) -> Group:
        return Group(self.kind, self.rows)

    def figures(
        self,
        contract: Contract | None = None,
        market: Market | None = None,
        names: tuple[str, ...] = (),
        among: tuple[str, ...] = (),
    ) -> Columns:
        """`figures_of` this batch, or of another contract or market in its place."""
        inputs = self._inputs(contract, market)
        return figures_of(*inputs, names, self.kernels, among, self.is_ladder)

    def call(self, kernel: Callable[..., Figures], **settings: Hashable) -> Columns:
        """`kernel(method, contract, market, layout=, **settings)`, with a method sized for them."""
        method, contract, market = self._inputs(None, None)
        return _on_devices(kernel, method, contract, market, self.kernels, **settings)

    def _inputs(
        self, contract: Contract | None, market: Market | None
    ) -> tuple[Method, Contract, Market]:
        contract, market = contract or self.contract, market or self.market
        # The padding expires today, and so costs next to nothing.
        if self.count < len(self.rows) and not self.is_ladder:
            life = contract.hardest_leg.maturity
            contract = contract.aged((life.T * (np.arange(len(life)) >= self.count)).T)
        return sized_for_books(self.method, contract, market), contract, market


class _Part(NamedTuple):
    """Rows of one kind, to be padded to `size`."""

    kind: TradeKind
    rows: np.ndarray
    size: int
    method: Method
    is_ladder: bool = False


@dataclasses.dataclass(frozen=True)
class Pricer:
    """Runs work on the sound rows of `trades`. A row that cannot be priced gets a fault there.

    `progress` is called with the number of rows that each batch finishes. With `shares_solves`,
    options that differ only in their payoffs are priced by one solve.
    """

    trades: ResolvedTrades
    method: Method | None = None
    kernels: Kernels = SHARED
    progress: Callable[[int], None] = lambda rows: None
    shares_solves: bool = True

    def run(
        self,
        work: Callable[[Batch], Columns],
        chosen: np.ndarray | None = None,
        change: Change | None = None,
        scenarios: int = 1,
    ) -> Columns:
        """The arrays that `work` gives for each batch, in the book's order, and NaN elsewhere.

        A name that no batch gave is all NaN.
        Only `chosen` rows are taken, after the `change`. Each is to be priced `scenarios` times.
        """
        trades, lock = self.trades, threading.Lock()
        found: Columns = defaultdict(lambda: np.full(trades.size, np.nan))

        def inputs(kind: TradeKind, rows: np.ndarray) -> tuple[Contract, Market]:
            given = batch(trades, kind, rows)
            return given if change is None else change(*given, Group(kind, rows))

        def do(part: _Part) -> int:
            kind, rows, size, method, is_ladder = part
            padded = np.pad(rows, (0, size - len(rows)), "edge")
            try:
                given = *inputs(kind, padded), method, self.kernels
                columns = work(Batch(padded, len(rows), *given, kind, is_ladder))
            except ValueError as refusal:  # Bisect to find the rows that raise it.
                if len(rows) == 1:
                    trades.faults.add_at(rows, str(refusal))
                    return 1
                return sum(do(part._replace(rows=half)) for half in np.array_split(rows, 2))
            for name, values in columns.items():
                with lock:
                    if name not in found:
                        found[name] = np.full((trades.size, *values.shape[1:]), np.nan)
                found[name][rows] = values[: len(rows)]
            return len(rows)

        groups = [
            parts
            for kind, rows in kinds(trades, fewest=self.method is None, chosen=chosen)
            if (parts := self._parts(kind, rows, inputs, scenarios))
        ]
        # The slow methods go first, and each kind's first batch before any second one: then no
        # thread waits for another's compile, or is left alone with a long row at the end.
        groups.sort(key=lambda parts: -(parts[0].method.preference or 0))
        parts = [group[0] for group in groups] + [part for group in groups for part in group[1:]]
        for count in side_by_side(do, parts, _CONCURRENT_BATCHES):
            self.progress(count)
        return found

    def _parts(
        self,
        kind: TradeKind,
        rows: np.ndarray,
        inputs: Callable[[TradeKind, np.ndarray], tuple[Contract, Market]],
        scenarios: int,
    ) -> list[_Part]:
        try:
            contract, market = inputs(kind, rows[:1])
            method = choose(contract.hardest_leg, market, self.method)
        except ValueError as refusal:
            self.trades.faults.add_at(rows, str(refusal))
            return []
        ladders = []
        if self.shares_solves and method.shares_strikes(contract.hardest_leg):
            ladders = _ladders(self.trades, rows, market.is_lognormal)
            rows = np.setdiff1d(rows, np.concatenate([rows[:0], *ladders]))
        if kind.on_fixings:
            rows = rows[np.argsort(-self.trades.times.maturity[rows], kind="stable")]
        size = _size_for(len(rows), scenarios, method)
        starts = range(0, len(rows), size)
        parts = [_Part(kind, rows[start : start + size], size, method) for start in starts]
        return parts + [_Part(kind, own, LANES, method, is_ladder=True) for own in ladders]

    def without_progress(self, trades: ResolvedTrades | None = None) -> "Pricer":
        """The same pricer, perhaps of other trades, that reports no progress."""
        return Pricer(trades or self.trades, self.method, self.kernels)

    def with_own_faults(self) -> "Pricer":
        """A pricer with a copy of the faults, so that its failures refuse no row of the book."""
        return self.without_progress(self.trades.replace(faults=copy.deepcopy(self.trades.faults)))

    def add_status_faults(self, status: np.ndarray, context: str = "") -> None:
        """Give a fault to each row whose status is a number other than 0."""
        for code in set(status[status > Status.OK].tolist()):
            self.trades.faults.add(status == code, Status(int(code)).wording + context)


def check_method(method: object) -> None:
    if not isinstance(method, Method | None):
        raise ValueError(f"method must be a method such as methods.Laplace(), not {method!r}")


def _ladders(trades: ResolvedTrades, rows: np.ndarray, is_lognormal: bool) -> list[np.ndarray]:
    """The rows of each shared solve. An accelerator, or several devices, would idle on so few."""
    if tuning.for_accelerator() or jax.device_count() > 1:
        return []
    ladders = (x for x in strike_ladders(trades, rows) if len(x) >= FEWEST_LANES)
    cut = [x[start : start + LANES] for x in ladders for start in range(0, len(x), LANES)]
    full = [x for x in cut if len(x) >= FEWEST_LANES]
    return [] if is_lognormal and sum(map(len, full)) < _FEWEST_IN_LADDERS else full


def _size_for(rows: int, scenarios: int, method: Method) -> int:
    """A batch size that these rows fill, or on an accelerator one that holds them all."""
    sizes = [size * jax.device_count() for size in tuning.batch_sizes(method.book_sizes)]
    if tuning.for_accelerator():
        return min((size for size in sizes if size >= rows), default=sizes[-1])
    rows = min(rows, _MOST_ELEMENTS // scenarios)
    return max((size for size in sizes if size <= rows), default=sizes[0])


def sized_for_books(method: Method, terms: Contract, market: Market) -> Method:
    """The first of the method's settings for books whose sizes hold this batch."""
    *shared, own = method.book_settings()
    for settings in shared:
        with contextlib.suppress(ValueError):
            return prepare(terms, market, settings)[1]
    return prepare(terms, market, own)[1]


def figures_of(
    method: Method,
    terms: Contract,
    market: Market,
    names: tuple[str, ...],
    kernels: Kernels,
    among: tuple[str, ...] = (),
    is_ladder: bool = False,
) -> Columns:
    """The price, error, status and named Greeks of one batch, by a method that is sized.

    `among` is a superset of `names` whose kernel is used instead, to save a compile.
    """
    among, shape = among or names, batch_shape(terms, market)
    if is_ladder:
        terms, market = (map_numbers(_once_if_alike, x) for x in (terms, market))

    def kernel(method: Method, terms: Contract, market: Market) -> Columns:
        return _on_devices(_figures, method, terms, market, kernels, names=among)

    def run(method: Method, terms: Contract) -> tuple[Columns, np.ndarray]:
        method = method.narrowed(terms.hardest_leg, market)
        method = method.asking(names) if among else method
        found = method.tiled(kernel, terms, market) if is_ladder else kernel(method, terms, market)
        status = np.max([found["status"], *(found[f"{x} status"] for x in names)], axis=0)
        return {x: found[x] for x in ("price", "error", *names)} | {"status": status}, status

    found = until_accurate(run, method, terms, market, names)[0]
    return {
        name: np.broadcast_to(found[name], shape) for name in ("price", "error", "status", *names)
    }


def _once_if_alike(field: Any, spec: Spec) -> Any:
    return field[:1] if np.ndim(field) > spec.axes and (field == field[:1]).all() else field


def _on_devices(
    kernel: Callable[..., Figures],
    method: Method,
    terms: Contract,
    market: Market,
    kernels: Kernels,
    **settings: Hashable,
) -> Columns:
    terms, market = deal(terms), deal(market)
    found = kernels.run(
        kernel,
        method,
        terms,
        market,
        quick=math.prod(batch_shape(terms, market)) < method.quick_compile_rows,
        layout=layout_of(terms, market),
        **settings,
    )
    return {name: collect(values) for name, values in found.items()}


def _figures(
    method: Method,
    terms: Contract,
    market: Market,
    names: tuple[str, ...],
    layout: jax.sharding.NamedSharding | None,
) -> Figures:
    if names:
        found = greeks_kernel(method, terms, market, names, layout)
    else:
        found = {"price": evaluate_kernel(method, terms, market, layout)}
    figures = dict(zip(("price", "error", "status"), found["price"], strict=True))
    for name in names:
        figures[name], error, status = found[name]
        if name in ("vanna", "volga"):
            effect = error * _POINT**2 * (market.spot if name == "vanna" else 1.0)
            is_negligible = effect <= _NEGLIGIBLE * terms.scale(market.spot)
            status = jnp.where(is_negligible, figures["status"], status)
        figures[f"{name} status"] = status
    return figures
