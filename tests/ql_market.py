"""QuantLib's market objects, for cross-checks. A year has 360 days."""

import QuantLib as ql

TODAY = ql.Date(15, 1, 2025)
DAY_COUNT = ql.Actual360()
ql.Settings.instance().evaluationDate = TODAY


def process(spot, vol, rate, dividend_yield):
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(float(spot))),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(dividend_yield), DAY_COUNT)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, float(rate), DAY_COUNT)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), float(vol), DAY_COUNT)
        ),
    )


def payoff(sign, strike):
    return ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, float(strike))


def expiry(days):
    return ql.EuropeanExercise(TODAY + int(days))


def value(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()
