"""A book's prices and Greeks."""

from collections.abc import Callable, Iterable

import numpy as np

from jaxparis.book.batches import Batch, Columns, Pricer
from jaxparis.book.resolved import ResolvedTrades
from jaxparis.book.rolling import next_close_outcomes
from jaxparis.execution.kernels import SHARED, Kernels
from jaxparis.greeks import greek_names
from jaxparis.methods.base import Method

NEXT_CLOSE = ("if_next_counts", "if_next_does_not", "next_jump")


class Valuation:
    """The result columns of a book. A row left unpriced has NaN, and a fault in `trades`."""

    def __init__(
        self,
        trades: ResolvedTrades,
        greeks: bool | str | Iterable[str] = False,
        next_close: bool = False,
        method: Method | None = None,
        kernels: Kernels = SHARED,
    ) -> None:
        self.trades, self.requested_method, self.next_close = trades, method, next_close
        self.kernels = kernels
        self.greeks = greek_names(greeks)
        self.figures: Columns = {}
        self.methods = [""]
        self.method = np.zeros(trades.size, np.int32)
        """Each row's place in `methods`."""

    def run(self, progress: Callable[[int], None] = lambda rows: None) -> None:
        """Price every sound row, and tell `progress` how many more rows are done."""
        progress(len(self.trades.faults))
        pricer = Pricer(self.trades, self.requested_method, self.kernels, progress)
        found = pricer.run(self._price)
        pricer.add_status_faults(found["status"])
        names = ("price", "error", *self.greeks, *(NEXT_CLOSE if self.next_close else ()))
        self.figures = {name: found[name] for name in names}

    def _price(self, batch: Batch) -> Columns:
        found, watch = batch.figures(names=self.greeks), batch.contract.hardest_leg.watch
        if self.next_close and watch is not None and not watch.is_continuous:
            counts, does_not = next_close_outcomes(batch, watch)
            values = (counts["price"], does_not["price"], counts["price"] - does_not["price"])
            found |= dict(zip(NEXT_CLOSE, values, strict=True))
            found["status"] = np.max([x["status"] for x in (found, counts, does_not)], axis=0)
        if batch.method.name not in self.methods:
            self.methods.append(batch.method.name)
        self.method[batch.rows] = self.methods.index(batch.method.name)
        return found
