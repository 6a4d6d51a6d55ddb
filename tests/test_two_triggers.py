"""`AnyOf`, and a knock-in together with a knock-out."""

import jax
import numpy as np
import pytest
import reference

import jaxparis as jp
from jaxparis.methods import FiniteDifference, MonteCarlo

pytestmark = pytest.mark.slow

DAY, MONTH = 1 / 252, 1 / 12
MARKET = jp.BlackScholes(100.0, 0.25, 0.04, 0.01)
ROWS = reference.rows("two-triggers")


def option_of(row):
    clauses = {}
    for side in ("below", "above"):
        clock = jp.Parisian if row[f"{side}_clock"] == "parisian" else jp.ParAsian
        own = clock(int(row[f"{side}_count"]) * DAY, monitoring=DAY, **{side: float(row[side])})
        name = f"knock_{row[f'{side}_knock']}"
        clauses[name] = jp.AnyOf(clauses[name], own) if name in clauses else own
    payoff = reference.PAYOFFS[row["payoff"]](float(row["strike"]))
    return jp.Option(payoff, float(row["maturity"]), **clauses)


@pytest.mark.reference
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_reference_rows(row):
    result = jp.evaluate(option_of(row), reference.market(row), jp.methods.Quadrature(256, 32, 512))
    assert result.status == 0
    assert abs(result.value - float(row["expected_price"])) <= min(1e-6, result.error + 1e-8)


NESTED = jp.AnyOf(
    jp.MovingWindow(3, 5, "01", above=105.0, monitoring=MONTH),
    jp.AnyOf(
        jp.ParAsian(3 * MONTH, MONTH, below=85.0, above=112.0, monitoring=MONTH),
        jp.Touch(above=jp.Schedule([0.4], [125.0]), monitoring=MONTH),
    ),
)
REBATED = jp.Option(jp.Call(95.0), 1.0, knock_out=NESTED, rebate=4.0)


def test_three_clocks_on_overlapping_barriers_against_plain_paths():
    times = np.arange(1, 13) * MONTH
    noise = np.random.default_rng(0).standard_normal((500_000, 12)).cumsum(1) * 0.25 * MONTH**0.5
    closes = 100 * np.exp((0.03 - 0.25**2 / 2) * times + np.vstack([noise, -noise]))
    hits = np.pad(closes >= 105, ((0, 0), (5, 0)), constant_values=False)
    hits[:, 4] = True
    fired = hits.cumsum(1)[:, 5:] - hits.cumsum(1)[:, :-5] >= 3
    fired |= ((closes <= 85) | (closes >= 112)).cumsum(1) >= 2
    fired |= (closes >= 125) & (times >= 0.4)
    survived = np.exp(-0.04) * np.maximum(closes[:, -1] - 95, 0)
    paid = np.where(fired.any(1), 4 * np.exp(-0.04 * times[fired.argmax(1)]), survived)
    exact = jp.evaluate(REBATED, MARKET)
    assert exact.method.name == "Quadrature"
    assert abs(exact.value - paid.mean()) < 4 * paid.std() / 1000 < 0.02
    on_grid = jp.evaluate(REBATED, MARKET, FiniteDifference())
    assert abs(on_grid.value - exact.value) < min(on_grid.error, 1e-3)
    simulated = jp.evaluate(REBATED, MARKET, MonteCarlo(2**16))
    assert abs(simulated.value - exact.value) < 4 * simulated.error < 0.05


def test_two_parisians_with_one_window_are_a_corridor_when_watched_continuously():
    either = jp.AnyOf(jp.Parisian(0.1, below=88.0), jp.Parisian(0.1, above=115.0))
    option = jp.Option(jp.Call(95.0), 0.5, knock_out=either, rebate=3.0)
    assert jp.pricing.prepare(option, MARKET, None)[1].name == "MonteCarlo"
    found = jp.greeks(option, MARKET, MonteCarlo(2**15), names=["delta"])
    corridor = option.replace(knock_out=jp.Parisian(0.1, below=88.0, above=115.0))
    exact = jp.greeks(corridor, MARKET, names=["delta"])
    assert abs(found.price - exact.price) < 4 * found.error < 0.1
    assert abs(found.delta - exact.delta) < 4 * found.standard_error.delta < 0.05


def test_a_knock_in_that_has_fired_leaves_the_knock_out_and_its_greeks():
    out = jp.Touch(below=85.0)
    both = jp.Option(jp.Put(100.0), 1.0, jp.Touch(above=105.0), out, rebate=2.0)
    later = jp.advance(both, [104.0, 106.0, 100.0])
    assert (later.knock_in.triggered, later.knock_out.triggered) == (1, 0)
    found, expected = (
        jp.greeks(x, MARKET, names=["delta"]) for x in (later, later.replace(knock_in=None))
    )
    np.testing.assert_allclose(found[:2], expected[:2], rtol=1e-12)
    never_in = both.replace(knock_in=jp.Touch(above=1e4))
    only_rebate = jp.Option(jp.Cash(0.0), 1.0, knock_out=out, rebate=2.0)
    assert jax.jit(jp.price)(never_in, MARKET) == pytest.approx(
        float(jp.price(only_rebate, MARKET))
    )


def test_advance_moves_each_clock():
    later = jp.advance(REBATED, [113.0]).knock_out
    assert later.first.history.tolist() == [0, 0, 0, 1, 1] and not later.triggered
    assert later.second.first.elapsed == pytest.approx(2 * MONTH)
    assert later.second.second.above.times[0] == pytest.approx(0.4 - MONTH)
    assert jp.advance(REBATED, [113.0, 84.0]).knock_out.triggered


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jp.AnyOf(jp.Touch(above=1), 3), "AnyOf.second must be a trigger"),
        (lambda: jp.AnyOf(NESTED, jp.Touch(above=1)), "the same monitoring"),
        (lambda: jp.AnyOf(NESTED, jp.Touch(above=1, monitoring=DAY)), "the same on both"),
        (lambda: REBATED.replace(knock_in=jp.Touch(above=1)), "the same monitoring"),
        (lambda: jp.price(REBATED, MARKET, jp.methods.Tung()), "two triggers; Quadrature can"),
        (
            lambda: jp.price(
                REBATED.replace(
                    knock_out=jp.AnyOf(jp.Parisian(0.1, above=110), jp.ParAsian(0.2, above=110))
                ),
                MARKET,
            ),
            "two barriers lie close together",
        ),
    ],
)
def test_what_cannot_be_priced_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
