"""The rows of `autocallables.csv` and `counted.csv`, as contracts and markets."""

import csv
from pathlib import Path

import numpy as np

import jaxparis as jp

DAY = 1 / 252


def rows(name):
    def number(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    with open(Path(__file__).parent / "data" / f"{name}.csv") as file:
        return [{name: number(x) for name, x in row.items()} for row in csv.DictReader(file)]


def market_of(row):
    return jp.BlackScholes(row["spot"], row["vol"], row["rate"], row["dividend_yield"])


def note_of(row):
    count = np.arange(1, row["days"] // row["every"] + 1)
    after = count - 1 - row["no_call"]
    return jp.Autocallable(
        100,
        count * row["every"] * DAY,
        np.where(after < 0, np.inf, row["call_level"] - row["step_down"] * after),
        call_coupons=row["call_coupon"] * count,
        coupons=row["coupon"],
        coupon_levels=row["coupon_level"],
        memory=row["memory"],
        knock_in=jp.Parisian(row["in_closes"] * DAY, below=row["in_level"], monitoring=DAY),
        **{name: row[name] for name in ("strike", "floor", "bonus")},
    )


def counted_of(row):
    payoffs = {"call": jp.Call, "put": jp.Put, "cash": jp.Cash, "share": lambda _: jp.Call(0)}
    payoff, life = payoffs[row["payoff"]](row["strike"]), row["days"] * DAY
    watched = {"below": row["below"], "above": row["above"], "monitoring": DAY}
    if row["kind"] == "fader":
        return jp.Fader(payoff, life, **watched)
    if row["kind"] == "step":
        return jp.StepOption(payoff, life, row["decay"], **watched)
    trigger = jp.Parisian(row["closes"] * DAY, **watched)
    last = payoff if row["at_maturity"] else jp.Cash(0)
    return jp.Option(last, life, knock_out=trigger, rebate=payoff)
