"""What `hedge` returns."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.execution.kernels import bounded_jit
from jaxparis.hedging import risk
from jaxparis.support.frames import Labels, columns_of, frame_of, text_of

if TYPE_CHECKING:
    import pandas


class Record(NamedTuple):
    """Each path on the dates of the trades and at the end: the last axis is that of `times`.

    `position` is the shares held after the trade, and `units` the same for the instruments, on an
    axis before the times'. `wealth` is the value of those and of the cash. `value`, `delta` and
    `gamma` are those of what is sold, and are 0 once it is settled.
    """

    times: Any
    spot: jax.Array
    clock: jax.Array
    triggered: jax.Array
    delta: jax.Array
    position: jax.Array
    wealth: jax.Array
    value: jax.Array | None = None
    gamma: jax.Array | None = None
    units: jax.Array | None = None


class Split(NamedTuple):
    """Each path's discounted profit by cause. The four add up to it.

    `gamma_theta` is the sum of ½ΓS² times each squared return less the pricing market's variance,
    for the net gamma. `trigger` is the remaining profit of the period in which a trigger fires.
    """

    gamma_theta: jax.Array
    trigger: jax.Array
    costs: jax.Array
    rest: jax.Array


class Hedge(NamedTuple):
    """The result of `hedge`. `pnl`, `turnover`, `costs` and `triggered` have a last axis of paths.

    `pnl` is the discounted profit, net of `costs`. `turnover` counts the shares traded. A sweep has
    the first axis, and its `rebalances` say what lies along it.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.hedge(call, market, paths=64, rebalances=8).pnl.shape
    (64,)
    """

    premium: jax.Array
    pnl: jax.Array
    turnover: jax.Array
    costs: jax.Array
    triggered: jax.Array
    status: jax.Array
    record: Record | None = None
    split: Split | None = None
    rebalances: jax.Array | None = None

    def summary(
        self, quantiles: tuple[float, ...] = risk.QUANTILES, level: float = 0.95
    ) -> risk.Summary:
        """Statistics over the paths, with standard errors. `level` is the shortfall's."""
        if not all(0 <= quantile <= 1 for quantile in quantiles):
            raise ValueError(f"quantiles must lie between 0 and 1, not {quantiles}")
        return _summary(self._replace(record=None), tuple(quantiles), level)

    def to_frame(self, **axes: Labels) -> "pandas.DataFrame":
        """A row for each path of each element of the batch, whose `axes` may be given labels."""
        columns = {x: getattr(self, x) for x in ("pnl", "turnover", "costs", "triggered")}
        if self.split is not None:
            columns |= {name: x for name, x in columns_of(self.split).items() if name != "costs"}
        if self.rebalances is not None:
            axes = {"rebalances": self.rebalances, **axes}
        frame = frame_of(columns, axes)
        return frame.rename_axis([*frame.index.names[:-1], "path"])

    def __repr__(self) -> str:
        if not isinstance(self.pnl, jax.Array) or isinstance(self.pnl, jax.core.Tracer):
            return text_of("Hedge", {"pnl": self.pnl})
        found = self.summary(quantiles=())
        columns = {} if self.rebalances is None else {"rebalances": self.rebalances}
        columns |= {"premium": self.premium, "mean": found.mean.value}
        columns |= {"±": found.mean.standard_error, "s.d.": found.std.value}
        columns |= {"95% shortfall": found.expected_shortfall.value, "costs": found.costs.value}
        columns |= {"triggered": found.triggered.value, "status": self.status}
        return text_of(f"Hedge on {self.pnl.shape[-1]:,} paths", columns)


@bounded_jit("quantiles", "level")
def _summary(result: Hedge, quantiles: tuple[float, ...], level: float) -> risk.Summary:
    return risk.Summary(
        risk.mean(result.pnl),
        risk.deviation(result.pnl),
        risk.quantiles(result.pnl, quantiles),
        risk.shortfall(result.pnl, level),
        *map(risk.mean, (result.turnover, result.costs, jnp.asarray(result.triggered, float))),
    )
