"""Sell an option, hedge it along simulated paths, and summarize the profit."""

import argparse
import operator
from typing import Any

import jax
import numpy as np

from jaxparis import plot
from jaxparis.book.results import Book
from jaxparis.book.schema.fields import PARAMETER, RATE, SHIFT, VOL
from jaxparis.book.schema.kinds import Context, Kind
from jaxparis.book.series import ClosesTable
from jaxparis.book.settings import Settings
from jaxparis.cli import output
from jaxparis.cli.contract import add_contract_arguments, cells_of
from jaxparis.contracts.option import Option
from jaxparis.contracts.schedules import TRADING_DAYS
from jaxparis.execution.devices import collect
from jaxparis.hedging import Band, Hedge, Neutral, delta, fit_static, hedge, risk, train_policy
from jaxparis.hedging.strategies import Strategy
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.levy import Merton
from jaxparis.trades.times import read_argument

_DEFAULTS = {"strike": "100", "maturity": "1", "spot": "100", "vol": "0.2"}
_STRATEGIES = "delta", "band", "gamma", "vega", "gamma-vega", "static", "policy"
_INSTRUMENT = "PAYOFF:STRIKE:MATURITY[:COST]"
_PERCENT_FLAGS = {"world_vol": VOL, "drift": RATE, "cost": SHIFT}
_BINS, _BAR = 21, 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_contract_arguments(parser, _DEFAULTS, without=())

    add = parser.add_argument_group("the world, where it differs from that market").add_argument
    add("--world-vol", type=_cell, help="the vol of the paths")
    add("--drift", type=_cell, help="the growth rate of the mean price")
    add("--jumps", type=number, nargs=3, metavar=("RATE", "MEAN", "VOL"), help="Merton's jumps")
    add("--closes", metavar="FILE", help="daily closes: each run of the option's life is a path")
    add("--underlying", metavar="NAME", help="the series to take, if that file has several")
    add("--date-order", choices=("dmy", "mdy"), help="how that file writes its dates")
    add("--encoding", help="that file's, if it is not detected")

    add = parser.add_argument_group("the experiment").add_argument
    add("--paths", type=int, default=100_000, help="(default: 100000)")
    add(
        "--rebalances",
        type=counts,
        default=252,
        help="trades, or a sweep such as 21,63,252 (default: 252)",
    )
    add("--cost", type=_cell, default=0.0, help="a share of the value traded (default: 0)")
    add("--strategy", choices=_STRATEGIES, help="a policy or a static hedge is fitted first")
    add("--instrument", action="append", default=[], metavar=_INSTRUMENT, help="an option to trade")
    add("--split", action="store_true", help="show the profit by cause")
    add("--band", type=number, metavar="SHARES", help="the band's width each way (default: 0.05)")
    add("--seed", type=int, default=0, help="(default: 0)")
    add("--plot", metavar="FILE", help="draw the histogram in a .png, .svg or .pdf")


def number(text: str) -> float:
    return PARAMETER.kind.read(text, Context())


def _cell(text: str) -> float | str:
    """A flag as a typed cell: a bare number, or the text of one with a unit."""
    try:
        return float(text)
    except ValueError:
        return text


def _read(flag: str, cell: float | str, kind: Kind) -> float:
    return read_argument(flag, cell, lambda x: kind.read(x, Context()))


def counts(text: str) -> int | list[int]:
    return [int(count) for count in text.split(",")] if "," in text else int(text)


def run(options: argparse.Namespace) -> int:
    output.check_figure(options.plot, inputs=[options.closes])
    for name, kind in _PERCENT_FLAGS.items():
        if (cell := getattr(options, name)) is not None:
            setattr(options, name, _read(f"--{name.replace('_', '-')}", cell, kind))
    option, market = _inputs(options)
    world: Any = _world(options, market) if options.closes is None else _past(options, option)
    paths, sweep = options.paths, np.ravel(options.rebalances).tolist()
    if options.closes is not None:  # There is at most one trade to a close.
        paths, sweep = len(world), [min(count, world.shape[1] - 1) for count in sweep]
    traded = [_instrument(text, options) for text in options.instrument]
    shared: dict[str, Any] = {
        "key": options.seed,
        "world": world,
        "instruments": [instrument for instrument, _ in traded],
    }
    costs: dict[str, Any] = {"cost": options.cost, "instrument_costs": [x for _, x in traded]}
    with output.progress_bar("Hedging", paths) as bar:
        strategy = _strategy(options, option, market, shared | {"rebalances": max(sweep)}, costs)
        result = hedge(
            option,
            market,
            paths=paths,
            rebalances=sweep,
            strategy=strategy,
            progress=bar.advance,
            split=options.split,
            **shared,
            **costs,
        )
    result = jax.tree.map(collect, result)
    for place, count in enumerate(sweep if jax.process_index() == 0 else []):
        own = jax.tree.map(operator.itemgetter(place), result)
        print("\n" * bool(place) + f"{paths:,} paths, {count:,} rebalances")
        print("\n".join([*_summary(own), "", "discounted profit", *_histogram(own.pnl)]))
    if options.plot:
        output.save_figure(plot.hedging_histogram(result), options.plot)
    return int(result.status.any())


def _inputs(options: argparse.Namespace) -> tuple[Option, BlackScholes]:
    trades = Book([cells_of(options)], Settings()).trades
    trades.faults.raise_first()
    market = jax.tree.map(lambda x: x[0, ...], trades.markets.batch(np.arange(1)))
    return trades.terms.option(0).resolve(), market


def _instrument(text: str, options: argparse.Namespace) -> tuple[Option, float]:
    """The option and the cost in PAYOFF:STRIKE:MATURITY[:COST]."""
    cells = text.split(":")
    if len(cells) not in (3, 4):
        raise ValueError(f"--instrument must be {_INSTRUMENT}, such as call:100:6m, not {text!r}")
    terms = dict(zip(("payoff", "strike", "maturity"), cells, strict=False))
    market = {name: getattr(options, name) for name in ("spot", "vol", "rate")}
    cost = _read("--instrument's cost", (*cells, "0")[3], SHIFT)
    return _inputs(argparse.Namespace(**terms, **market))[0], cost


def _past(options: argparse.Namespace, option: Option) -> np.ndarray:
    """A path for each run of daily closes that is as long as the option's life."""
    if (options.world_vol, options.drift, options.jumps) != (None, None, None):
        raise ValueError("--closes is the world, and takes no --world-vol, --drift or --jumps")
    table = ClosesTable(options.closes, options.date_order, options.encoding)
    closes = table.without_gaps(options.underlying or "")
    for note in table.notes:
        output.note(note)
    days = round(float(option.maturity) * TRADING_DAYS)
    if not 0 < days < len(closes):
        raise ValueError(
            f"a life of {days} trading days needs {days + 1} closes, not {len(closes)}"
        )
    return np.lib.stride_tricks.sliding_window_view(closes, days + 1)


def _world(options: argparse.Namespace, market: BlackScholes) -> BlackScholes | Merton:
    vol = market.vol if options.world_vol is None else options.world_vol
    drift = market.rate - market.dividend_yield if options.drift is None else options.drift
    if options.jumps is None:
        return BlackScholes(market.spot, vol, drift)
    rate, mean, size = options.jumps
    return Merton(market.spot, vol, drift, jump_rate=rate, jump_mean=mean, jump_vol=size)


def _strategy(
    options: argparse.Namespace,
    option: Option,
    market: BlackScholes,
    shared: dict[str, Any],
    costs: dict[str, Any],
) -> Strategy:
    usual = "gamma" if options.instrument else "delta"
    name = options.strategy or (usual if options.band is None else "band")
    if options.band is not None and name != "band":
        raise ValueError(f"--strategy {name} does not take --band")
    if options.instrument and name in ("delta", "band"):
        raise ValueError(f"--strategy {name} trades no --instrument")
    if name == "policy":
        return train_policy(option, market, **shared, **costs)
    if name == "static":
        return fit_static(option, market, **shared)
    if name == "band":
        return Band(0.05 if options.band is None else options.band)
    return delta if name == "delta" else Neutral("delta", *name.split("-"))


def _summary(result: Hedge) -> list[str]:
    summary = result.summary()
    rows = {
        "mean profit": summary.mean,
        "standard deviation": summary.std,
        **{f"{level:.0%} quantile": figure for level, figure in summary.quantiles.items()},
        "95% expected shortfall": summary.expected_shortfall,
        "turnover in shares": summary.turnover,
        "costs": summary.costs,
        "share triggered": summary.triggered,
    }
    for cause, part in ({} if result.split is None else result.split._asdict()).items():
        rows |= {f"{cause} mean": risk.mean(part), f"{cause} s.d.": risk.deviation(part)}
    return [
        f"{'':<24}{'value':>12}{'standard error':>17}",
        f"{'premium':<24}{result.premium:12.6g}",
        *(f"{name:<24}{value:12.4g}{error:17.2g}" for name, (value, error) in rows.items()),
    ]


def _histogram(pnl: np.ndarray) -> list[str]:
    """Bars by the middle of each bin. The outer 0.5% of the paths fall in the end bins."""
    if not np.isfinite(pnl).all():
        return []
    low, high = np.quantile(pnl, [0.005, 0.995])
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        return [f"{low:11.4g} {1:6.1%} {'#' * _BAR}"]
    counts, edges = np.histogram(np.clip(pnl, low, high), _BINS)
    middles, lengths = (edges[:-1] + edges[1:]) / 2, np.rint(_BAR * counts / counts.max())
    return [
        f"{middle:11.4g} {count / len(pnl):6.1%} {'#' * int(length)}".rstrip()
        for middle, count, length in zip(middles, counts, lengths, strict=True)
    ]
