"""Heston vanillas beside QuantLib, a calibration, and the Markov chain."""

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
