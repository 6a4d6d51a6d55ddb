"""What must hold for every European contract, on seeded samples over wide ranges."""

import jax
import numpy as np
import pytest
import ql_market
import QuantLib as ql
from conftest import OPTIMIZED
from samples import Sample

import jaxparis as jp

SIZE = 400
SAMPLE = Sample(SIZE)
KINDS = [
    (jp.Touch, False),
    (jp.ParAsian, False),
    (jp.Parisian, False),
    (jp.Touch, True),
    (jp.Parisian, True),
]
every_kind = pytest.mark.parametrize(("clock", "corridor"), KINDS)


# The lowest vols take thousands of nodes, so these kernels are compiled as users' are.
compiled = jax.jit(lambda *inputs: jp.evaluate(*inputs)[:3], compiler_options=OPTIMIZED)


def evaluate(clock, corridor=False, sample=SAMPLE, **changes):
    value, error, status = compiled(*sample.inputs(clock, corridor, **changes))
    assert not status.any()
    return np.asarray(value), np.asarray(error)


def knock_out(clock, corridor=False, **changes):
    return evaluate(clock, corridor, **({"knocks_in": 0, "rebate": 0} | changes))


@every_kind
def test_in_and_out_make_the_vanilla_and_neither_is_negative(clock, corridor):
    (out, error), (into, _) = (knock_out(clock, corridor, knocks_in=k) for k in (0, 1))
    assert np.all(out >= 0) and np.all(into >= 0)
    assert np.all(abs(out + into - knock_out(None)[0]) <= 2 * error)


def test_knock_outs_are_ordered_by_how_easily_they_fire():
    values = [
        knock_out(clock, elapsed=0)[0] for clock in (jp.Touch, jp.ParAsian, jp.Parisian, None)
    ]
    assert np.all(np.diff(values, axis=0) >= -2 * knock_out(jp.Parisian)[1])


@pytest.mark.parametrize(("clock", "corridor"), [kind for kind in KINDS if kind[0] is not jp.Touch])
def test_a_knock_out_grows_with_its_window_from_the_touch(clock, corridor):
    values, errors = zip(
        *(
            knock_out(clock, corridor, window=SAMPLE.window * k, elapsed=0)
            for k in (0, 0.5, 1, 1.01)
        ),
        strict=True,
    )
    assert np.all(np.diff(values, axis=0) >= -2 * errors[0])
    at_zero, error = evaluate(clock, corridor, window=0, elapsed=0)
    assert np.all(abs(at_zero - evaluate(jp.Touch, corridor)[0]) <= error)


@every_kind
@pytest.mark.parametrize("factor", [0.008 / 100, 400])
def test_value_scales_with_the_prices(clock, corridor, factor):
    names = ("spot", "level", "other", "strike", "rebate")
    scaled, _ = evaluate(
        clock, corridor, **{name: getattr(SAMPLE, name) * factor for name in names}
    )
    value, error = evaluate(clock, corridor)
    assert np.all(abs(scaled / factor - value) <= error)


@pytest.mark.parametrize("corridor", [False, True])
def test_no_step_where_the_number_of_windows_changes(corridor):
    """Each whole number of windows starts a term, or ends the series, and the price is smooth."""
    window = SAMPLE.maturity / (2 + np.arange(SIZE) % 18)
    (before, error), (after, _) = (
        evaluate(jp.Parisian, corridor, window=window * k, elapsed=0)
        for k in (1 - 1e-13, 1 + 1e-13)
    )
    assert np.all(abs(before - after) <= 2 * error)


@pytest.mark.parametrize("clock", [jp.Touch, jp.Parisian])
def test_no_gradient_is_nan_even_at_the_edges(clock):
    edge = np.arange(SIZE) % 10
    terms, market = SAMPLE.inputs(
        clock,
        vol=np.where(edge == 0, 0, np.maximum(SAMPLE.vol, 0.02)),
        maturity=np.where(edge == 1, 0, np.where(edge == 2, SAMPLE.window, SAMPLE.maturity)),
        window=np.where(edge == 3, 0, SAMPLE.window),
        elapsed=np.where(edge == 4, SAMPLE.window, SAMPLE.elapsed),
        strike=np.where(edge == 5, 0, SAMPLE.strike),
        rate=np.where(edge == 6, 0, SAMPLE.rate),
        dividend_yield=np.where(edge == 6, 0, SAMPLE.dividend_yield),
    )
    total, gradient = jax.value_and_grad(lambda t, m: jp.price(t, m).sum(), (0, 1))(terms, market)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((total, gradient)))


@pytest.mark.parametrize("clock", [jp.Touch, jp.ParAsian, jp.Parisian])
@pytest.mark.parametrize("level", [95.0, 108.0])
def test_a_rebate_is_its_discounted_integral_against_the_stopping_time(clock, level):
    """By parts, E[exp(−rτ); τ ≤ T] = exp(−rT)·P(T) + r∫exp(−rt)·P(t) dt, jumps included."""
    rate, window, elapsed = 0.07, 0.2, 0.05
    # The probability has roots at these times, which the cosine spacing absorbs.
    cuts = np.array([0, 0.15, 0.2, 0.35, 0.4, 0.55, 0.6, 0.75, 0.8, 1.0])
    x, w = np.polynomial.legendre.leggauss(44)
    angle = np.pi * (x + 1) / 2
    times = (cuts[:-1, None] + np.diff(cuts)[:, None] * (1 - np.cos(angle)) / 2).ravel()
    weights = (np.diff(cuts)[:, None] * np.sin(angle) * w * np.pi / 4).ravel()
    fixed = {"vol": 0.3, "rate": rate, "dividend_yield": 0.01, "level": level, "side": 1, "sign": 0}
    fixed |= {"window": window, "elapsed": elapsed}
    discounted, _ = evaluate(
        clock,
        **fixed,
        maturity=np.pad(times, (0, 4), constant_values=1),
        strike=1,
        knocks_in=1,
        rebate=0,
    )
    rebate, _ = knock_out(clock, **fixed, maturity=1, strike=0, rebate=1, rebate_at_trigger=1)
    assert rebate[0] == pytest.approx(discounted[-1] + rate * weights @ discounted[:-4], abs=1e-9)


@pytest.mark.parametrize("clock", [jp.Touch, jp.ParAsian, jp.Parisian])
def test_a_vol_of_zero_is_the_limit_of_small_ones(clock):
    carry = np.where(SAMPLE.rate > SAMPLE.dividend_yield, 0.01, -0.01)
    fixed = {"rate": SAMPLE.dividend_yield + carry, "maturity": 10, "window": 1.5, "elapsed": 0.4}
    fixed["level"] = 100 * np.exp(np.resize([-0.12, -0.05, -0.005, 0.005, 0.05, 0.12], SIZE))
    still, quiet = (evaluate(clock, **fixed, vol=vol)[0] for vol in (0, 2e-4))
    np.testing.assert_allclose(still, quiet, atol=0.03)
    assert np.median(abs(still - quiet)) < 1e-6


@pytest.mark.slow
def test_a_sure_outcome_under_a_huge_drift_has_no_vega_beyond_its_error():
    option = jp.Option(jp.Cash(100), 30.0, knock_in=jp.Parisian(5.0, above=500.0))
    found = jp.greeks(option, jp.BlackScholes(100, [0.002, 0.005, 0.02], 0.11), names="vega")
    assert np.all(abs(found.vega) <= found.errors.vega) and not found.status.any()


def test_an_outcome_that_hangs_on_ignored_noise_has_a_status():
    fixed = {"vol": 1e-7, "rate": 0.05, "dividend_yield": 0, "maturity": 1, "side": 1, "elapsed": 0}
    inputs = SAMPLE.inputs(jp.Parisian, **fixed, window=0.2, level=100 * np.exp(0.04))
    assert np.all(compiled(*inputs)[2] == jp.Status.INACCURATE)
    option = jp.Option(jp.Call(95.0), 1.0, knock_out=jp.Parisian(0.2, above=100 * np.exp(0.04)))
    with pytest.warns(jp.AccuracyWarning, match="Laplace: the method missed its accuracy"):
        jp.price(option, jp.BlackScholes(100.0, 1e-7, 0.05))


@pytest.mark.parametrize("corridor", [False, True])
def test_barriers_agree_with_quantlib(corridor):
    s = Sample(SIZE, seed=1, vols=(0.08, 0.8), maturities=(0.05, 5))
    days, sign = np.ceil(s.maturity * 360), np.where(s.sign == 0, 1, s.sign)
    gaps = 0.01 + abs(np.log([s.level / 100, s.other / 100]))
    level, other = 100 * np.exp(gaps[0] * (-1 if corridor else s.side)), 100 * np.exp(gaps[1])
    # QuantLib's double barriers need the strike inside, and take no rebate.
    strike = np.clip(s.strike, level * 1.001, other * 0.999) if corridor else s.strike
    rebate, rate = s.rebate * (not corridor), abs(s.rate)
    changes = {
        "maturity": days / 360,
        "sign": sign,
        "level": level,
        "other": other,
        "strike": strike,
    }
    ours, _ = evaluate(
        jp.Touch, corridor, s, **changes, rebate=rebate, rebate_at_trigger=1, rate=rate
    )
    for i in range(SIZE):
        process = ql_market.process(100, s.vol[i], rate[i], s.dividend_yield[i])
        rest = (rebate[i], ql_market.payoff(sign[i], strike[i]), ql_market.expiry(days[i]))
        knock = "In" if s.knocks_in[i] else "Out"
        if corridor:
            option = ql.DoubleBarrierOption(
                getattr(ql.DoubleBarrier, f"Knock{knock}"), level[i], other[i], *rest
            )
            engine = ql.AnalyticDoubleBarrierEngine(process, 20)
        else:
            kind = getattr(ql.Barrier, ("Up" if s.side[i] > 0 else "Down") + knock)
            option, engine = (
                ql.BarrierOption(kind, level[i], *rest),
                ql.AnalyticBarrierEngine(process),
            )
        # QuantLib's images multiply large powers by normal tails that have only absolute accuracy.
        assert ours[i] == pytest.approx(ql_market.value(option, engine), abs=1e-7), i
