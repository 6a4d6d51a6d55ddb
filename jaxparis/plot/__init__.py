"""Pictures, with the `plot` extra. Each function returns the axes: `ax`, or a new figure's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.option import Option
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.contracts.triggers import Trigger, WindowTrigger
from jaxparis.contracts.watch import Watch
from jaxparis.greeks import greeks
from jaxparis.hedging import Hedge
from jaxparis.markets.black_scholes import Market
from jaxparis.methods.base import Method
from jaxparis.numerics.pytree import Number, Numbers
from jaxparis.plot.axes import Axes, as_text, given_or_new
from jaxparis.plot.reports import report
from jaxparis.plot.surfaces import surface
from jaxparis.pricing import price

__all__ = [
    "against_spot",
    "against_time",
    "convergence",
    "curves",
    "heat_map",
    "hedging_histogram",
    "largest",
    "path",
    "report",
    "surface",
]


def against_spot(
    option: Option,
    market: Market,
    spots: Numbers,
    windows: Numbers | None = None,
    figure: str = "price",
    method: Method | None = None,
    ax: Axes = None,
) -> Axes:
    """The price or a Greek of one option against the spot, with a curve for each window.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.plot.against_spot(call, market, spots=[90, 100, 110]).get_ylabel()
    'price'
    """
    ax = _by_window(option, market.replace(spot=spots), spots, windows, figure, method, ax)
    for barrier in (b for trigger in option.triggers for b in Watch.of(trigger).barriers):
        ax.axvline(barrier.level_at(), color="0.5", linestyle=":", linewidth=1)
    ax.set_xlabel("spot")
    return ax


def against_time(
    option: Option,
    market: Market,
    maturities: Numbers,
    windows: Numbers | None = None,
    figure: str = "price",
    method: Method | None = None,
    ax: Axes = None,
) -> Axes:
    """The price or a Greek of one option against the time left, with a curve for each window.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.plot.against_time(call, market, maturities=[0.5, 1]).get_xlabel()
    'years to maturity'
    """
    ax = _by_window(
        option.replace(maturity=maturities), market, maturities, windows, figure, method, ax
    )
    ax.set_xlabel("years to maturity")
    return ax


def curves(
    x: Numbers, values: Mapping[str, Numbers], xlabel: str = "", ylabel: str = "", ax: Axes = None
) -> Axes:
    """Named curves over the same `x`.

    >>> import jaxparis as jp
    >>> len(jp.plot.curves([1, 2], {"low": [1, 2], "high": [2, 4]}).lines)
    2
    """
    ax = given_or_new(ax)
    for name, y in values.items():
        ax.plot(np.asarray(x), np.asarray(y), label=as_text(name))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False)
    return ax


def heat_map(
    values: ArrayLike,
    x: Sequence[Any],
    y: Sequence[Any],
    xlabel: str = "",
    ylabel: str = "",
    label: str = "price",
    ax: Axes = None,
) -> Axes:
    """A grid of `values`, with a row for each of `y` and a column for each of `x`.

    >>> import jaxparis as jp
    >>> import numpy as np
    >>> jp.plot.heat_map(np.eye(2), x=[90, 110], y=[1, 2], xlabel="spot").get_xlabel()
    'spot'
    """
    if np.shape(values) != (len(y), len(x)):
        raise ValueError(f"values must have the shape {(len(y), len(x))}, not {np.shape(values)}")
    ax = given_or_new(ax)
    image = ax.imshow(np.asarray(values), origin="lower", aspect="auto", interpolation="nearest")
    for axis, ticks in ((ax.xaxis, np.asarray(x)), (ax.yaxis, np.asarray(y))):
        places = np.arange(0, len(ticks), -(-len(ticks) // 9))
        axis.set_ticks(places, [_tick(str(tick)) for tick in ticks[places]])
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(False)
    return ax


def convergence(
    sizes: Number,
    values: Mapping[str, Number] | Number,
    limit: Number,
    xlabel: str = "steps",
    ax: Axes = None,
) -> Axes:
    """The distance of `values` from `limit` against `sizes`. A dictionary gives several curves.

    >>> import jaxparis as jp
    >>> jp.plot.convergence([10, 100], [1.1, 1.01], limit=1.0).get_legend_handles_labels()[1]
    ['(order 1.0)']
    """
    ax = given_or_new(ax)
    for name, series in (values if isinstance(values, Mapping) else {"": values}).items():
        errors = np.abs(np.asarray(series) - np.asarray(limit))
        order = -np.polyfit(np.log(sizes), np.log(np.maximum(errors, 1e-300)), 1)[0]
        ax.loglog(sizes, errors, marker="o", label=f"{as_text(name)} (order {order:.1f})".strip())
    ax.set(xlabel=xlabel, ylabel="absolute error")
    ax.legend(frameon=False)
    return ax


def hedging_histogram(
    result: Hedge, label: str | Sequence[str] | None = None, ax: Axes = None
) -> Axes:
    """The profit by path of a `jp.hedge`, with a series for each element of its batch.

    `label` is one for all, or a list with one for each. The outer 0.1% fall in the end bins.

    >>> import jaxparis as jp
    >>> call, market = jp.Option(jp.Call(100), 1.0), jp.BlackScholes(100, vol=0.2, rate=0.05)
    >>> jp.plot.hedging_histogram(jp.hedge(call, market, paths=64, rebalances=8)).get_xlabel()
    'discounted profit'
    """
    ax, profits = given_or_new(ax), np.asarray(result.pnl)
    places, ends = list(np.ndindex(profits.shape[:-1])), np.quantile(profits, [0.001, 0.999])
    if label is None or isinstance(label, str):
        label = [", ".join(filter(None, [label, _element(result, place)])) for place in places]
    if len(label) != len(places):
        raise ValueError(f"label must be one text, or a list of {len(places)}")
    for place, name in zip(places, label, strict=True):
        profit = profits[place]
        text = (
            f"{as_text(name)}: " * bool(name) + f"mean {profit.mean():.3g}, s.d. {profit.std():.3g}"
        )
        ax.hist(np.clip(profit, *ends), 80, range=ends, density=True, alpha=0.6, label=text)
    ax.set(xlabel="discounted profit", ylabel="density")
    ax.margins(y=0.2)
    ax.legend(frameon=False, loc="upper left")
    return ax


def path(times: ArrayLike, prices: ArrayLike, trigger: Trigger, ax: Axes = None) -> Axes:
    """One path of evenly spaced prices, with the trigger's barriers and, beneath, its clock.

    >>> import jaxparis as jp
    >>> import numpy as np
    >>> prices = np.array([100.0, 111.0, 112.0, 108.0])
    >>> jp.plot.path(np.arange(4) / 252, prices, jp.Parisian(2 / 252, above=110)).get_ylabel()
    'price'
    """
    times, prices = np.asarray(times), np.asarray(prices)
    watch, step = Watch.of(trigger), (times[-1] - times[0]) / (len(times) - 1)
    beyond = np.asarray(watch.beyond(prices, times))
    state, counts, fired = trigger.start(step), [], None
    for i, time in enumerate(times):
        if time > 0 and fired is None:  # The valuation date is never a fixing.
            state = trigger.tick(state, beyond[i])
            fired = i if trigger.fired(state, step) else None
        counts.append(float(np.sum(state)) if fired in (None, i) else np.nan)
    ax = given_or_new(ax)
    ax.plot(times, prices, linewidth=1.2)
    for barrier in watch.barriers:
        level = np.broadcast_to(barrier.level_at(times), times.shape)
        ax.step(
            times, np.where(level > 0, level, np.nan), "--", where="post", color="0.4", linewidth=1
        )
    if fired is not None:
        ax.plot(times[fired], prices[fired], "o", color="C3", label="fires")
        ax.legend(frameon=False, loc="upper left")
    ax.set(xlabel="years", ylabel="price")
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) / 3, high)
    clock = ax.twinx()
    clock.fill_between(times, counts, step="post", color="C1", alpha=0.4, linewidth=0)
    top = max(np.nanmax(counts), 1)
    clock.set(ylim=(0, 4.2 * top), yticks=[0, top])
    clock.set_ylabel("clock", loc="bottom")
    return ax


def largest(
    labels: Sequence[str], values: ArrayLike, label: str = "value", ax: Axes = None
) -> Axes:
    """Bars for the 25 of `values` that are largest in size.

    >>> import jaxparis as jp
    >>> import numpy as np
    >>> len(jp.plot.largest(["long", "short"], np.array([3.0, -5.0])).patches)
    2
    """
    ax, values = given_or_new(ax), np.nan_to_num(values)
    rows = np.argsort(np.abs(values))[-25:]
    ax.barh(
        np.arange(len(rows)),
        shown := np.asarray(values)[rows],
        color=np.where(shown < 0, "C3", "C0"),
    )
    ax.set_yticks(
        np.arange(len(rows)), [labels[i][:32] for i in rows], fontsize=8, parse_math=False
    )
    ax.set_xlabel(label)
    return ax


def _element(result: Hedge, place: tuple[int, ...]) -> str:
    """The name of one element of a hedge's batch."""
    if (rebalances := getattr(result, "rebalances", None)) is None:
        return str(list(place)) if place else ""
    others = f" {list(place[1:])}" if place[1:] else ""
    return f"{np.ravel(rebalances)[place[0]]} rebalances{others}"


def _tick(text: str) -> str:
    try:
        return f"{float(text):.4g}"
    except ValueError:
        return as_text(text)


def _by_window(
    option: Option,
    market: Market,
    x: Numbers,
    windows: Numbers | None,
    figure: str,
    method: Method | None,
    ax: Axes,
) -> Axes:
    ax = given_or_new(ax)
    if windows is not None:
        if not isinstance(option.trigger, WindowTrigger):
            raise ValueError("windows need an option with a Parisian or ParAsian trigger")
        side = "knock_out" if option.knock_in is None else "knock_in"
        option = option.replace(
            **{side: option.trigger.replace(window=np.asarray(windows).reshape(-1, 1))}
        )
    if figure == "price":
        values = price(option, market, method)
    else:
        values = getattr(greeks(option, market, method, names=[figure]), figure)
    lines = ax.plot(np.asarray(x), np.atleast_2d(values).T)
    if windows is not None:
        labels = [f"{window * TRADING_DAYS:.3g}" for window in np.asarray(windows).flat]
        ax.legend(lines, labels, title="window, trading days", frameon=False)
    ax.set_ylabel(figure)
    return ax
