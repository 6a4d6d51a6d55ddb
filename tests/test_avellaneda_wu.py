"""Avellaneda and Wu's tree for options."""

import itertools

import jax
import numpy as np
import pytest
import reference
from conformance import MARKET, Conformance, knock_out

import jaxparis as jp

pytestmark = pytest.mark.slow

AvellanedaWu = jp.methods.AvellanedaWu
STEPS, MATURITY, VOL, RATE, YIELD = 10, 0.5, 0.3, 0.06, 0.01
DT = MATURITY / STEPS
SPACING = VOL * np.sqrt(2 * DT)
MOVES = np.array(list(itertools.product((-1, 0, 1), repeat=STEPS)))


def enumerated(start, low, high, window, elapsed, sign, strike, knocks_in, rebate):
    """The mean over all 3¹⁰ paths. Levels and times are in steps, and level 0 is a price of 100."""
    root = np.exp(SPACING / 2)
    p = (np.exp((RATE - YIELD) * DT / 2) - 1 / root) / (root - 1 / root)
    chances = np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])[MOVES + 1].prod(axis=1)
    age, fired = np.full(len(MOVES), elapsed), np.full(len(MOVES), np.inf)
    paths = start + MOVES.cumsum(axis=1)
    for step, level in enumerate(paths.T, 1):
        age = np.where((level < low) | (level > high), age + 1, 0)
        fires = age >= window if window else (level <= low) | (level >= high)
        fired = np.where(fires, np.minimum(fired, step), fired)
    payoff = np.maximum(sign * (100 * np.exp(SPACING * paths[:, -1]) - strike), 0)
    discount = np.exp(-RATE * MATURITY)
    if knocks_in:
        return chances @ np.where(fired <= STEPS, payoff, rebate) * discount
    paid = rebate * np.exp(-RATE * DT * np.minimum(fired, STEPS))
    return chances @ np.where(fired <= STEPS, paid, payoff * discount)


@pytest.mark.parametrize("corridor", [False, True])
def test_equals_the_enumeration_of_every_path(corridor):
    # Midway between levels, the averaging of the strike's cell leaves the payoff alone.
    strike = 100 * np.exp(SPACING / 2)
    bounds = [(-1, 3)] if corridor else [(0, np.inf), (-np.inf, 0)]
    clocks = [(0, 0), (1, 0), (3, 0), (4, 2), (9, 0)]
    terms, spots, expected = [], [], []
    for (low, high), start, (window, elapsed), sign, knocks_in in itertools.product(
        bounds, (-2, 0, 1), clocks, (1, -1), (False, True)
    ):
        outside = start < low or start > high
        if (elapsed and not outside) or (not window and not low < start < high):
            continue
        levels = {"below": low, "above": high}
        levels = {k: 100 * np.exp(SPACING * x) for k, x in levels.items() if np.isfinite(x)}
        trigger = {
            "knock_in" if knocks_in else "knock_out": jp.Parisian(
                window * DT, elapsed * DT, **levels
            )
        }
        payoff = (jp.Call if sign > 0 else jp.Put)(strike)
        terms.append(jp.Option(payoff, MATURITY, rebate=2.0, **trigger).terms())
        spots.append(100 * np.exp(SPACING * start))
        expected.append(enumerated(start, low, high, window, elapsed, sign, strike, knocks_in, 2.0))
    market = jp.BlackScholes(spots, VOL, RATE, YIELD)
    values = jp.price(reference.stack(terms), market, AvellanedaWu(STEPS))
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-11)


def as_parisian(row):
    return {"window": "0"} | row | {"clock": "parisian"}


ROWS = [
    as_parisian(row)
    for row in reference.rows("papers", "european", "hard", "field")
    if row.get("clock") in ("touch", "parisian")
    and not {"monitoring", "exercise"} & set(row)
    and not 0 < float(row["vol"]) < 0.005  # The drift would need tens of thousands of steps.
]


@pytest.mark.reference
@pytest.mark.parametrize("batch", reference.batches(ROWS), ids=["one barrier", "corridor"])
def test_meets_the_references_within_its_error(batch):
    result = jp.greeks(batch.terms, batch.market, AvellanedaWu(2000), names=["delta"])
    price, delta = batch.column("expected_price"), batch.column("expected_delta")
    assert np.all(abs(result.price - price) <= result.error + 1e-7)
    theirs = np.array([row["id"].startswith("avellaneda-wu") for row in batch.rows])
    np.testing.assert_allclose(result.price[theirs], price[theirs], rtol=5e-3)
    theirs &= ~np.isnan(delta)
    np.testing.assert_allclose(result.delta[theirs], delta[theirs], rtol=1.5e-2)


def test_converges_at_first_order_and_is_finite_at_ten_thousand_steps():
    option = knock_out(jp.Parisian(0.075, above=110.0))
    exact = jp.price(option, MARKET)
    coarse, fine = (jp.price(option, MARKET, AvellanedaWu(n)) - exact for n in (1000, 10_000))
    assert coarse / fine == pytest.approx(10, rel=0.1)


def test_delta_does_not_saw_in_the_spot():
    option = knock_out(jp.Parisian(0.05, above=110.0))
    market = MARKET.replace(spot=np.linspace(100, 116, 81))
    exact = jp.greeks(option, market, names=["delta"]).delta
    miss = jp.greeks(option, market, AvellanedaWu(), names=["delta"]).delta - exact
    assert np.max(abs(miss)) < 2e-3
    assert np.max(abs(np.diff(miss))) < 5e-4


def test_a_vanilla_and_a_still_price():
    option = jp.Option(jp.Put(105.0), np.array([1.0, 1.0, 0.0]))
    market = MARKET.replace(vol=np.array([0.25, 0.0, 0.25]))
    result = jp.evaluate(option, market, AvellanedaWu(300))
    assert np.all(abs(result.value - jp.price(option, market)) <= result.error)
    assert np.all(result.error < np.array([0.02, 1e-9, 1e-9]))


def test_bad_probabilities_are_refused_with_a_step_count_that_does():
    option, market = knock_out(jp.Parisian(0.05, above=103.0)), MARKET.replace(vol=0.002)
    with pytest.raises(ValueError, match=r"outside \[0, 1\] at 10 steps; steps=\d+ would") as info:
        jp.price(option, market, AvellanedaWu(10))
    enough = int(str(info.value).split("steps=")[1].split()[0])
    needed = 0.75 * (0.03 / 0.002) ** 2 / 2
    assert needed <= enough <= 1.2 * needed
    traced = jax.jit(lambda m: jp.evaluate(option, m, AvellanedaWu(10)).status)(market)
    assert traced == jp.Status.OUT_OF_RANGE


class TestAvellanedaWu(Conformance):
    method, truth = AvellanedaWu(400), jp.methods.Laplace()
    option = knock_out(jp.Parisian(0.05, elapsed=0.01, above=105.0))
    refuses = knock_out(jp.ParAsian(0.05, above=105.0))
    accuracy, delta_accuracy = 1e-2, 2e-3
