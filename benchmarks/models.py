"""Heston vanillas beside QuantLib, a calibration, and the Markov chain."""

from collections.abc import Iterator

import numpy as np
import QuantLib as ql
from harness import DAY_COUNT, TODAY, quantlib_knock_out, report, timed, unit_f

import jaxparis as jp

HESTON = jp.Heston(100.0, 0.04, 0.06, 2.0, 0.6, -0.7, 0.05, 0.01)
KOU = jp.Kou(100.0, 0.05, vol=0.15, jump_rate=3.0, up_probability=0.3, up_mean=0.05, down_mean=0.1)
DAYS = np.array([30, 60, 90, 180, 270, 360, 540, 720, 1080, 1800])


def vanillas() -> None:
    strikes = np.linspace(70.0, 130.0, 20)
    _, flat, spot = quantlib_knock_out()
    curves = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable()
    model = ql.HestonModel(ql.HestonProcess(*curves, 0.04, 2.0, 0.06, 0.6, -0.7))
    engine, theirs = ql.AnalyticHestonEngine(model), []
    for day in DAYS:
        for strike in strikes:
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            theirs.append(ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(day))))
            theirs[-1].setPricingEngine(engine)

    def reprice() -> list[float]:
        spot.setValue(200.001 - spot.value())
        return [option.NPV() for option in theirs]

    times = np.array([[DAY_COUNT.yearFraction(TODAY, TODAY + int(day))] for day in DAYS])
    calls = jp.Option(jp.Call(strikes), times)
    timing = timed(lambda: jp.price(calls, HESTON), repeats=30)
    ratio = timing.steady / timed(reprice, repeats=10).steady
    report("200 Heston vanillas, over AnalyticHestonEngine's", ratio, "×", 0.2, timing)


def calibration() -> None:
    calls = jp.Option(jp.Call(np.linspace(80.0, 125.0, 10)), DAYS[:, None] / 360)
    quotes, start = jp.price(calls, HESTON), jp.Heston(100.0, 0.1, 0.1, 1.0, 0.3, 0.0, 0.05, 0.01)
    timing = timed(lambda: jp.calibrate(calls, start, quotes, fit="model"))
    report("a Heston calibration to 100 quotes", timing.steady, "s", 0.5)
    report("the same, with its compile", timing.first, "s", 15)


def chain() -> None:
    option = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(10 / 252, above=120.0))
    for market in (KOU, HESTON):
        timing = timed(lambda market=market: jp.price(option, market), repeats=2)
        print(
            f"a continuous Parisian under {type(market).__name__}: {timing.steady:.2f} s, "
            f"or {timing.steady / unit_f():.0f} F; first call {timing.first:.0f} s"
        )


def main() -> None:
    vanillas()
    calibration()
    chain()


def seeded_cases(count: int) -> Iterator[tuple[str, jp.Option, jp.Market, np.ndarray]]:
    """Contracts with values that are known exactly, or from a finer chain."""
    random = np.random.default_rng(14)
    for index in range(count):
        spots, strike, life = random.uniform(85, 115, 3), *random.uniform([85, 0.1], [115, 2])
        level = {"above": random.uniform(102, 125)}
        if random.random() < 0.5:
            level = {"below": random.uniform(78, 98)}
        payoff, vol = random.choice([jp.Call, jp.Put])(strike), random.uniform(0.1, 0.5)
        knock, window = random.choice(["knock_in", "knock_out"]), life * 0.002 ** random.random()
        lognormal = jp.BlackScholes(spots, vol, 0.04, 0.01)
        still = jp.Merton(spots, vol, 0.04, 0.01, jump_rate=0, jump_mean=0, jump_vol=0.1)
        for clock in (jp.Parisian, jp.ParAsian):
            option = jp.Option(payoff, life, **{knock: clock(window, window / 3, **level)})
            yield clock.__name__, option, still, jp.price(option, lognormal)
        if index % 8 == 0:
            option = jp.Option(payoff, life, **{knock: jp.Touch(**level)})
            market = HESTON.replace(spot=spots, variance=vol**2, vol_of_vol=random.uniform(0.2, 1))
            finer = jp.methods.MarkovChain(nodes=320, variances=22)
            yield "Heston", option, market, jp.evaluate(option, market, finer).value


def errors(count: int = 32) -> None:
    """The true errors over the reported ones. The chain's `ERROR_SHARES` must keep them under 1."""
    ratios: dict[str, list[float]] = {}
    for name, option, market, truth in seeded_cases(count):
        result = jp.evaluate(option, market)
        ratios.setdefault(name, []).extend(np.asarray(abs(result.value - truth) / result.error))
    for name, found in ratios.items():
        median, usual, worst = np.quantile(found, [0.5, 0.95, 1.0])
        print(
            f"{name}, {len(found)} prices: median {median:.2f}, 95% {usual:.2f}, most {worst:.2f}"
        )


if __name__ == "__main__":
    errors()
