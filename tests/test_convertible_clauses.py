"""Resets, conditional puts, declined calls, make-whole tables and the terms of US bonds."""

import jax
import numpy as np
import pytest
import reference
from bond_samples import DAY, reference_bond, seeded_bond, simulated, stacked, trigger
from scipy.stats import norm

import jaxparis as jp

pytestmark = pytest.mark.slow

ConvertibleGrid = jp.methods.ConvertibleGrid
CLAUSES = {row["id"]: row for row in reference.rows("clauses")}
COARSE = ConvertibleGrid(steps=256, nodes=80)


def check_rows(rows, within):
    names = ["delta"] * ("expected_delta" in rows[0])
    result = jp.greeks(*stacked(map(reference_bond, rows)), names=names)
    for i, row in enumerate(rows):
        noise = float(row.get("good_to") or 3 * float(row["standard_error"]))
        miss = abs(result.price[i] - float(row["expected_price"]))
        assert miss <= min(within, result.error[i] + noise), row["id"]
        if "expected_delta" in row:
            assert abs(result.delta[i] - float(row["expected_delta"])) <= 0.005, row["id"]


@pytest.mark.reference
def test_running_windows_match_their_references():
    check_rows(reference.rows("running-windows"), within=0.02)


@pytest.mark.reference
@pytest.mark.parametrize(
    "numbers",
    [(4,), (0, 8), (2, 6), (1, 5, 9), (3, 7)],
    ids=str,
)
def test_clauses_match_their_references(numbers):
    check_rows([CLAUSES[f"bond-{number}"] for number in numbers], within=0.03)


@pytest.mark.reference
@pytest.mark.parametrize(
    ("seeds", "method", "paths"),
    [((0, 2), COARSE, 60_000), pytest.param(range(12), None, 400_000, marks=pytest.mark.wide)],
    ids=["two", "twelve"],
)
def test_three_running_clauses_match_a_simulation_of_whole_windows(seeds, method, paths):
    pairs = [seeded_bond(seed) for seed in seeds]
    result, chances = (verb(*stacked(pairs), method) for verb in (jp.evaluate, jp.chances))
    for i, pair in enumerate(pairs):
        value, noise, odds = simulated(*pair, paths)
        assert abs(result.value[i] - value) <= min(0.02, result.error[i]) + 3 * noise
        np.testing.assert_allclose(np.array(chances)[:, i], odds, atol=0.01, rtol=0)


def short_bond(**clauses):
    call = jp.IssuerCall(100, trigger(3, 3, above=130), at_once=True)
    return jp.ConvertibleBond(100, 126 * DAY, 1, call, jp.Coupons([0.5], [1.0]), **clauses)


def test_a_floor_lies_between_no_reset_and_a_free_one_and_a_put_only_adds():
    """The last bond resets to its floor at the first close, and is then one with no reset."""
    reset = jp.Reset(
        trigger(1, 1, below=85), [0, 0.2, 0.2, 0.2, 0.2, 1], floor=[0, 100, 70, 0, 0, 80]
    )
    put = jp.ConditionalPut([0, 0, 0, 0, 140, 0], trigger(2, 2, below=70))
    market = jp.BlackScholes([80] * 5 + [70], 0.4, 0.02, credit=jp.HazardRate(0.05))
    never, at_floor, floored, free, with_put, at_once = jp.evaluate(
        short_bond(reset=reset, conditional_put=put), market, COARSE
    ).value
    assert at_floor == pytest.approx(float(never), abs=1e-4)
    assert never + 1 < floored < free - 0.1 < with_put - 0.2
    plain = jp.price(short_bond(), market.replace(spot=[80, 70 / 0.8]), COARSE)
    np.testing.assert_allclose([never, at_once], plain, atol=5e-3, rtol=0)
    idle = short_bond(reset=reset.replace(probability=0, floor=0))
    assert np.array_equal(jp.price(idle, market.replace(spot=[80, 70 / 0.8]), COARSE), plain)


def test_levels_that_are_near_keep_every_state():
    def joins(**clauses):
        sized = ConvertibleGrid().sized(short_bond(**clauses), jp.BlackScholes(100, 0.3, 0))
        return [room.join.name for room in sized.clock_sizes[:-1]]

    reset = jp.Reset(trigger(15, 30, below=85))
    lower, higher = (jp.ConditionalPut(100, trigger(5, 5, below=x)) for x in (70, 90))
    assert joins(reset=reset) == ["APART"]
    assert joins(reset=jp.Reset(trigger(15, 30, below=120))) == ["PRODUCT"]
    assert joins(reset=reset, conditional_put=lower) == ["APART", "NESTED"]
    assert joins(reset=reset, conditional_put=higher) == ["APART", "PRODUCT"]


def test_clocks_that_run_together_match_a_simulation():
    call = jp.IssuerCall(
        100, trigger(4, 6, above=102), at_once=True, probability=0.2, pause=5 * DAY
    )
    bond = short_bond(reset=jp.Reset(trigger(3, 3, below=96), 0.1, floor=85)).replace(call=call)
    market = jp.BlackScholes(99, 0.4, 0.02, credit=jp.HazardRate(0.05))
    value, noise, _ = simulated(bond, market, 400_000)
    assert abs(jp.price(bond, market, COARSE) - value) <= 0.01 + 3 * noise


def larger_of(forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * norm.cdf(d) + strike * norm.cdf(np.sqrt(variance) - d)


def test_us_terms_match_closed_forms():
    """A last coupon that is kept or lost, protection from dividends, and calls made today."""
    call = jp.IssuerCall(
        101, start=[9, 9, 9, 9, 0, 0], at_once=True, opens_conversion=[1, 1, 1, 1, 1, 0]
    )
    bond = jp.ConvertibleBond(
        face=100,
        maturity=1,
        conversion_ratio=1,
        call=call,
        coupons=jp.Coupons([1.0], [4.0], start=-1, record=[0, 0.04, 0, 0, 0, 0]),
        conversion_start=[1, 1, 1, 0, 1, 1],
        make_whole=jp.MakeWhole([0, 1], [90, 130], [[0.2, 0.1], [0, 0]]),
        contingent_conversion=jp.ContingentConversion(1e6),
        dividend_threshold=[0, 0, 1e6, 1e6, 0, 0],
    )
    dividends = jp.Dividends([0.5], proportion=[0.05])
    values = jp.price(bond, jp.BlackScholes(110, 0.3, 0.03, 0.08, dividends=dividends))
    protected, paying = 110 * np.exp(0.03), 110 * 0.95 * np.exp(-0.05)
    held = [larger_of(protected, 104, 0.09), 4 + larger_of(protected, 100, 0.09)]
    held += [larger_of(paying, 104, 0.09)] * 2
    expected = [*np.exp(-0.03) * np.array(held), 110 * 1.15, 103]
    np.testing.assert_allclose(values, expected, atol=2e-3, rtol=0)


@pytest.mark.parametrize("model", [jp.TsiveriotisFernandes, jp.BlendedDiscount])
def test_vega_and_rho_where_the_holder_converts_early(model):
    bond = jp.ConvertibleBond(100, 5, 1, coupons=jp.Coupons.regular(2, 5))
    spot, credit = np.array([[85.0], [110.0]]), model(0.04)
    found = jp.greeks(bond, jp.BlackScholes(spot[:, 0], 0.3, 0.03, 0.05, credit), names="vega rho")
    bumps = 0.005 * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    market = jp.BlackScholes(spot, 0.3 + bumps[0], 0.03 + bumps[1] / 2, 0.05, credit)
    values = jp.price(bond, market, ConvertibleGrid(steps=12_288, nodes=224))
    np.testing.assert_allclose(found.vega, (values[:, 0] - values[:, 1]) / 0.01, rtol=5e-3)
    np.testing.assert_allclose(found.rho, (values[:, 2] - values[:, 3]) / 0.005, rtol=5e-3)


@pytest.mark.reference
def test_the_greeks_of_a_callable_bond_without_credit_agree_with_bumps_of_a_finer_grid():
    bond = jp.ConvertibleBond(100, 4, 1, jp.IssuerCall(103, start=1), jp.Coupons.regular(3, 4))
    market = jp.BlackScholes(95, 0.25, 0.03, 0.05)
    found = jp.greeks(bond, market, names="vega rho volga")
    bumps = np.array([[0, 0.02, -0.02, 0, 0], [0, 0, 0, 0.003, -0.003]])
    moved = market.replace(vol=0.25 + bumps[0], rate=0.03 + bumps[1])
    level, up, down, higher, lower = jp.price(bond, moved, ConvertibleGrid(steps=49_152, nodes=448))
    assert found.vega == pytest.approx((up - down) / 0.04, rel=5e-3)
    assert found.rho == pytest.approx((higher - lower) / 0.006, rel=5e-3)
    assert abs(found.volga - (up - 2 * level + down) / 0.02**2) < found.errors.volga
    assert found.status == jp.Status.OK


def test_a_quote_gives_back_the_vol_and_the_spread_that_made_it():
    bond = jp.ConvertibleBond(100, 3, 1, coupons=jp.Coupons.regular(4, 3), puts=jp.Puts([1], [103]))
    made = jp.BlackScholes(80, [0.42, 0.3, 0.3], 0.03, credit=jp.HazardRate([0.02, 0.06, 0.02]))
    quote = np.asarray(jp.price(bond, made)) * [1, 1, 0.5]
    market = made.replace(vol=np.full(3, 0.3), credit=jp.HazardRate(np.full(3, 0.02)))
    found = jp.quote_figures(bond, market, quote, frequency=2)
    assert found.implied_vol[0] == pytest.approx(0.42, abs=1e-5)
    assert found.implied_spread[1] == pytest.approx(0.06, abs=1e-4)
    assert np.isnan(found.implied_vol[2])
    np.testing.assert_allclose(found.model_less_market, jp.price(bond, market) - quote)
    np.testing.assert_allclose(found.conversion_premium, quote / 80 - 1)
    for rate, flows in ((found.yield_to_maturity, [2] * 5 + [102]), (found.yield_to_put, [2, 105])):
        worth = sum(flow / (1 + rate / 2) ** (i + 1) for i, flow in enumerate(flows))
        np.testing.assert_allclose(worth, quote)


def test_advance_moves_every_clock_and_counts_no_early_close():
    put = jp.ConditionalPut(100, trigger(5, 5, below=70), start=3 * DAY, counts_early=False)
    bond = short_bond(reset=jp.Reset(trigger(3, 5, below=85), 0), conditional_put=put)
    later = jp.advance(bond, [90, 69, 69, 69])
    assert later.reset.trigger.history.tolist() == [0, 0, 1, 1, 1] and later.reset.trigger.triggered
    assert later.conditional_put.trigger.elapsed == pytest.approx(2 * DAY)
    assert later.conditional_put.start == pytest.approx(-DAY)
    assert jax.tree.structure(later) == jax.tree.structure(bond)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jp.Reset(jp.Parisian(0.1, below=85)), "trigger that counts closes"),
        (lambda: jp.Reset(trigger(3, 5, below=85), probability=10), "between 0 and 1"),
        (lambda: jp.ConditionalPut(100, None), "trigger that counts closes"),
        (lambda: jp.IssuerCall(100, trigger(3, 5, above=130), probability=0.5), "is at_once"),
        (lambda: jp.IssuerCall(100, counts_early="no"), "True or False"),
        (lambda: jp.MakeWhole([0, 1], [50], [[1, 2]]), "a row per time"),
        (lambda: jp.ConvertibleBond(100, 1, 1, make_whole=jp.MakeWhole([0], [1], [[1]])), "a call"),
        (lambda: short_bond(reset=jp.Reset(jp.Touch(below=85, monitoring=0.1))), "monitoring"),
        (lambda: short_bond(reset=0.85), r"reset must be Reset\("),
        (lambda: jp.quote_figures(short_bond(), jp.BlackScholes(1, 1, 0), -5), "quote must be"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_vega_and_rho_before_a_call_with_notice_are_as_good_as_they_claim():
    call = jp.IssuerCall(103, start=2, notice=0.1)
    bond = jp.ConvertibleBond(100, 4, 1, call, jp.Coupons.regular(4, 4))
    market = jp.BlackScholes(85, 0.49, 0.03, 0.035, jp.TsiveriotisFernandes(0.037))
    found = jp.greeks(bond, market, names="vega rho")
    bumps = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
    moved = market.replace(vol=0.49 + 0.01 * bumps[0], rate=0.03 + 0.004 * bumps[1])
    values = jp.price(bond, moved, ConvertibleGrid(steps=49_152, nodes=448))
    expected = {"vega": (values[0] - values[1]) / 0.02, "rho": (values[2] - values[3]) / 0.008}
    for name, slope in expected.items():
        miss = abs(getattr(found, name) - slope)
        assert miss < getattr(found.errors, name) and miss < 0.005 * abs(slope)
