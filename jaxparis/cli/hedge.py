"""Sell an option, hedge it along simulated paths, and summarize the profit."""

import argparse
from typing import Any

import jax
import numpy as np

from jaxparis.cli import output
from jaxparis.contracts.option import Option
from jaxparis.contracts.payoffs import Call, Cash, Put
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch, Trigger
from jaxparis.hedging import Band, Hedge, delta, hedge, train_policy
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.stochastic import Merton
from jaxparis.numerics.devices import collect

_PAYOFFS: dict[str, Any] = {"call": Call, "put": Put, "cash": Cash}
_YEARS = {"bd": 1 / 252, "d": 1 / 365, "w": 1 / 52, "m": 1 / 12, "y": 1.0}
_WATCHES = {"continuous": None, "daily": 1 / 252, "weekly": 1 / 52, "monthly": 1 / 12}
_BINS, _BAR = 21, 50


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the option; times are years, or such as 10bd or 6m"
    ).add_argument
    add("--payoff", choices=_PAYOFFS, default="call")
    add("--strike", type=number, default=100.0, help="or the cash amount (default: 100)")
    add("--maturity", type=years, default=1.0, help="(default: 1)")
    add("--knock", choices=("in", "out"), help="(default: out, if there is a barrier)")
    add(
        "--clock",
        choices=("touch", "parisian", "parasian", "moving"),
        help="(default: parisian with --window, moving with --hits, or else touch)",
    )
    add("--below", type=number, help="the lower barrier")
    add("--above", type=number, help="the upper barrier")
    add("--window", type=years, help="the time beyond the barrier that fires it")
    add("--elapsed", type=years, help="the time on the clock")
    add("--monitoring", type=monitoring, help="continuous, daily, weekly or a time between fixings")
    add("--hits", type=int, help="a moving clock fires on this many fixings")
    add("--of", type=int, help="out of this many")
    add("--history", help="which recent fixings were beyond, oldest first, such as 00110")
    add("--rebate", type=number, default=0.0, help="paid when knocked out, or if never knocked in")

    add = parser.add_argument_group("the market that prices it").add_argument
    add("--spot", type=number, default=100.0, help="(default: 100)")
    add("--vol", type=number, default=0.2, help="(default: 0.2)")
    add("--rate", type=number, default=0.0, help="continuously compounded (default: 0)")
    add("--dividend-yield", type=number, default=0.0, help="(default: 0)")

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


def years(text: str) -> float:
    unit = next((unit for unit in _YEARS if text.lower().endswith(unit)), "")
    top, slash, bottom = text[: len(text) - len(unit)].partition("/")
    if slash and not float(bottom):
        raise ValueError(text)
    return float(top) / float(bottom if slash else 1) * _YEARS.get(unit, 1.0)


def monitoring(text: str) -> float | None:
    return _WATCHES[text.lower()] if text.lower() in _WATCHES else years(text)


def run(options: argparse.Namespace) -> int:
    output.check_figure(options.plot)
    trigger = _trigger(options)
    knock: dict[str, Any] = {f"knock_{options.knock or 'out'}": trigger}
    payoff = _PAYOFFS[options.payoff](options.strike)
    option = Option(payoff, options.maturity, rebate=options.rebate, **knock)
    market = BlackScholes(options.spot, options.vol, options.rate, options.dividend_yield)
    shared = {"rebalances": options.rebalances, "world": _world(options), "cost": options.cost}
    with output.progress_bar("Hedging", options.paths) as progress:
        strategy = _strategy(options, option, market, shared)
        result = hedge(
            option,
            market,
            key=options.seed,
            paths=options.paths,
            strategy=strategy,
            progress=progress,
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


def _trigger(options: argparse.Namespace) -> Trigger | None:
    clock = options.clock or (
        "parisian" if options.window is not None else "moving" if options.hits else "touch"
    )
    takes = {"touch": (), "moving": ("hits", "of", "history")}.get(clock, ("window", "elapsed"))
    flags = ("window", "elapsed", "hits", "of", "history")
    given = {name: value for name in flags if (value := getattr(options, name)) is not None}
    if options.below is None and options.above is None:
        if given or options.knock or options.clock or options.monitoring or options.rebate:
            raise ValueError("a trigger needs a barrier: give --below, --above or both")
        return None
    if extra := [name for name in given if name not in takes]:
        raise ValueError(f"a {clock} clock does not take --{extra[0]}")
    if missing := [name for name in takes[:-1] if name not in given]:
        raise ValueError(f"a {clock} clock needs --{missing[0]}")
    kind = {"touch": Touch, "parisian": Parisian, "parasian": ParAsian, "moving": MovingWindow}
    return kind[clock](
        below=options.below, above=options.above, monitoring=options.monitoring, **given
    )


def _world(options: argparse.Namespace) -> BlackScholes | Merton:
    vol = options.vol if options.world_vol is None else options.world_vol
    drift = options.rate - options.dividend_yield if options.drift is None else options.drift
    if options.jumps is None:
        return BlackScholes(options.spot, vol, drift)
    rate, mean, size = options.jumps
    return Merton(options.spot, vol, drift, jump_rate=rate, jump_mean=mean, jump_vol=size)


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
