"""The converged values in `tests/data`, as batches of contracts."""

import csv
import dataclasses
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxparis as jp
from jaxparis.contracts.counts import WindowCount

DATA = Path(__file__).parent / "data"
PAYOFFS = {
    "digital call": jp.DigitalCall,
    "digital put": jp.DigitalPut,
    "call": jp.Call,
    "put": jp.Put,
    "cash": jp.Cash,
}
MODELS = {
    "lognormal": jp.BlackScholes,
    "merton": jp.Merton,
    "kou": jp.Kou,
    "nig": jp.NormalInverseGaussian,
    "heston": jp.Heston,
    "bates": jp.Bates,
}


def rows(*names):
    """The rows of the named files, as dictionaries without their empty cells."""
    found = []
    for name in names:
        with open(DATA / f"{name}.csv", newline="") as file:
            found += [{k: v for k, v in row.items() if v} for row in csv.DictReader(file)]
    return found


def numbers(row, *names):
    return {name: float(row[name]) for name in names if name in row}


def trigger(row):
    shared = numbers(row, "below", "above", "monitoring")
    if row["clock"] == "touch":
        return jp.Touch(**shared)
    if row["clock"] == "moving":
        return jp.MovingWindow(float(row["hits"]), int(row["of"]), **shared)
    clock = jp.Parisian if row["clock"] == "parisian" else jp.ParAsian
    return clock(**numbers(row, "window", "elapsed"), **shared)


def option(row):
    knock = {f"knock_{row['knock']}": trigger(row)} if "knock" in row else {}
    return jp.Option(
        PAYOFFS[row["payoff"]](float(row["strike"]), **numbers(row, "amount")),
        exercise=row.get("exercise", "european"),
        **numbers(row, "maturity", "rebate"),
        **knock,
    )


def market(row):
    model = MODELS[row.get("model", "lognormal")]
    return model(**numbers(row, *(field.name for field in dataclasses.fields(model))))


def as_count(terms):
    """Terms on fixings with their counting clock as a `WindowCount`, so that all three stack."""
    clock = terms.watch.clock
    count = WindowCount(*clock.span, above=1.0, monitoring=clock.monitoring, resets=clock.resets)
    return terms.altered(**{"watch.clock": count.altered(above=None)})


def stack(trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


class Batch(NamedTuple):
    """Rows that share a compiled kernel."""

    rows: list
    terms: object
    market: object

    def column(self, name):
        return np.array([float(row.get(name, "nan")) for row in self.rows])


def batches(some_rows):
    groups = defaultdict(list)
    for row in some_rows:
        groups[jax.tree.structure(option(row).terms())].append(row)
    return [
        Batch(group, stack([option(r).terms() for r in group]), stack([market(r) for r in group]))
        for group in groups.values()
    ]
