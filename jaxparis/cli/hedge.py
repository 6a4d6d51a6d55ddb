"""Sell an option, hedge it along simulated paths, and summarize the profit."""

import argparse
from typing import Any

import jax
import numpy as np

from jaxparis.book.grouping import single
from jaxparis.book.settings import Settings
from jaxparis.cli import output
from jaxparis.cli.contract import add_contract_arguments, cells_of
from jaxparis.contracts.option import Option
from jaxparis.hedging import Band, Hedge, delta, hedge, train_policy
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.levy import Merton
from jaxparis.numerics.devices import collect

_DEFAULTS = {"strike": "100", "maturity": "1", "spot": "100", "vol": "0.2"}
_BINS, _BAR = 21, 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_contract_arguments(parser, _DEFAULTS, without=("exercise", "amount"))

    add = parser.add_argument_group("the world, where it differs from that market").add_argument
    add("--world-vol", type=number, help="the vol of the paths")
    add("--drift", type=number, help="the growth rate of the mean price")
    add("--jumps", type=number, nargs=3, metavar=("RATE", "MEAN", "VOL"), help="Merton's jumps")

    add = parser.add_argument_group("the experiment").add_argument
    add("--paths", type=int, default=100_000, help="(default: 100000)")
    add("--rebalances", type=int, default=252, help="trades, the first today (default: 252)")
    add("--cost", type=number, default=0.0, help="a share of the value traded (default: 0)")
    add("--strategy", choices=("delta", "band", "policy"), help="a policy is trained first")
    add("--band", type=number, metavar="SHARES", help="the band's width each way (default: 0.05)")
    add("--seed", type=int, default=0, help="(default: 0)")
    add("--plot", metavar="FILE", help="draw the histogram in a .png, .svg or .pdf")


def number(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def run(options: argparse.Namespace) -> int:
    output.check_figure(options.plot)
    option, market = _inputs(options)
    world = _world(options, market)
    shared = {"rebalances": options.rebalances, "world": world, "cost": options.cost}
    with output.progress_bar("Hedging", options.paths) as bar:
        strategy = _strategy(options, option, market, shared)
        result = hedge(
            option,
            market,
            key=options.seed,
            paths=options.paths,
            strategy=strategy,
            progress=bar.advance,
            **shared,
        )
    result = jax.tree.map(collect, result)
    if jax.process_index() == 0:
        print(f"{options.paths:,} paths, {options.rebalances:,} rebalances")
        print("\n".join([*_summary(result), "", "discounted profit", *_histogram(result.pnl)]))
    if options.plot:
        from jaxparis import plot

        output.save_figure(plot.hedging_histogram(result), options.plot)
    return int(result.status != 0)


def _inputs(options: argparse.Namespace) -> tuple[Option, BlackScholes]:
    from jaxparis.book.results import Book

    trades = Book([cells_of(options)], Settings()).trades
    if trades.faults:
        raise ValueError("; ".join(trades.faults[0]))
    return single(trades)


def _world(options: argparse.Namespace, market: BlackScholes) -> BlackScholes | Merton:
    vol = market.vol if options.world_vol is None else options.world_vol
    drift = market.rate - market.dividend_yield if options.drift is None else options.drift
    if options.jumps is None:
        return BlackScholes(market.spot, vol, drift)
    rate, mean, size = options.jumps
    return Merton(market.spot, vol, drift, jump_rate=rate, jump_mean=mean, jump_vol=size)


def _strategy(options: argparse.Namespace, option: Option, market: Any, shared: Any) -> Any:
    name = options.strategy or ("delta" if options.band is None else "band")
    if name == "band":
        return Band(0.05 if options.band is None else options.band)
    if options.band is not None:
        raise ValueError(f"--strategy {name} does not take --band")
    return delta if name == "delta" else train_policy(option, market, key=options.seed, **shared)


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
