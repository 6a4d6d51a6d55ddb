"""`hedge`: its account, its deltas, its statistics, its strategies and its command."""

import argparse

import jax
import numpy as np
import pytest
from hedging_checks import assert_deltas_are_those_of_greeks, assert_mean_is_zero

import jaxparis as jp
from jaxparis.cli import hedge as command

MARKET = jp.BlackScholes(100.0, 0.25, 0.05, 0.03)
CALL = jp.Option(jp.Call(100.0), 1.0)
MONTHLY = jp.Parisian(2 / 12, above=115.0, monitoring=1 / 12)
CONTINUOUS = jp.Parisian(0.1, above=115.0)


def test_the_puts_of_avellaneda_and_wu():
    trigger = jp.Parisian(0.1, above=np.array([120.0, 110.0]))
    puts = jp.Option(jp.Put(np.array([100.0, 120.0])), 1.0, knock_out=trigger)
    market = jp.BlackScholes(100.0, 0.3, 0.1)
    result = jp.hedge(puts, market, paths=8192, rebalances=50, record=True)
    np.testing.assert_allclose(result.pnl.std(-1) / result.premium, [0.18, 0.16], atol=0.01)
    assert_mean_is_zero(result)
    assert_deltas_are_those_of_greeks(puts, market, result.record, 40)
    assert not np.any(result.record.position * result.record.triggered)


def test_a_knock_in_on_fixings_between_trades():
    option = jp.Option(jp.Put(110.0), 1.0, knock_in=MONTHLY, rebate=2.0)
    result = jp.hedge(option, MARKET, paths=8192, rebalances=8, record=True)
    assert_mean_is_zero(result)
    assert_deltas_are_those_of_greeks(option, MARKET, result.record, 12)


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_a_continuous_clock_under_a_curve_takes_the_grids_slices(clock):
    option = jp.Option(jp.Call(95.0), 1.0, knock_out=clock(0.15, above=108.0), rebate=1.0)
    curved = MARKET.replace(rate=jp.RateCurve([1.0], [0.05]))
    rough = jp.methods.MonteCarlo(2**12)  # The premium plays no part here.
    result = jp.hedge(option, curved, paths=64, rebalances=10, record=True, method=rough)
    # On the last date some clocks need nearly all the life that is left, where values jump.
    assert_deltas_are_those_of_greeks(option, MARKET, result.record, 64, at_last=0.02)


def test_a_vanillas_error_falls_as_the_root_of_the_rebalances():
    """Kamal and Derman's rule: √(π/4N) times vol times vega."""
    vega = jp.greeks(CALL, MARKET, names=["vega"]).vega
    for rebalances in (16, 256):
        result = jp.hedge(CALL, MARKET, paths=8192, rebalances=rebalances)
        assert_mean_is_zero(result)
        expected = 0.25 * vega * np.sqrt(np.pi / 4 / rebalances)
        assert result.pnl.std() == pytest.approx(float(expected), rel=0.07)


def test_the_account_on_given_closes():
    closes = np.array([[100, 116, 110, 115, 120, 90, 130], [50, 52, 58, 57, 54, 58, 56.0]])
    option = jp.Option(jp.Call(100.0), 0.5, knock_out=MONTHLY, rebate=3.0)

    def strategy(state):
        return state.spot / 200

    result = jp.hedge(option, MARKET, world=closes, cost=0.01, strategy=strategy, record=True)
    assert result.triggered.tolist() == [True, False]
    for path, spots in enumerate(closes * [[1], [2]]):
        cash, shares, turnover = float(result.premium), 0.0, 0.0
        for month, spot in enumerate(spots[:-1]):
            trade = (0 if path == 0 and month >= 4 else spot / 200) - shares
            cash -= trade * spot + 0.01 * abs(trade) * spot + 3 * (path == 0 and month == 4)
            shares, turnover = shares + trade, turnover + abs(trade)
            assert result.record.wealth[path, month] == pytest.approx(cash + shares * spot)
            cash, shares = cash * np.exp(0.05 / 12), shares * np.exp(0.03 / 12)
        final = cash + shares * spots[-1] - 12 * (path == 1)
        assert result.pnl[path] == pytest.approx(final * np.exp(-0.05 / 2))
        assert result.turnover[path] == pytest.approx(turnover)


def test_in_another_world_the_mean_is_the_mispricing_and_grad_finds_it():
    def mean(vol):
        world = MARKET.replace(vol=vol)
        return jp.hedge(CALL, MARKET, paths=8192, rebalances=16, world=world).pnl.mean()

    found, slope = jax.jit(jax.value_and_grad(mean))(0.35)
    fair = jp.greeks(CALL, MARKET.replace(vol=0.35), names=["vega"])
    assert found == pytest.approx(float(jp.price(CALL, MARKET) - fair.price), abs=0.15)
    assert slope == pytest.approx(-float(fair.vega), rel=0.03)


def test_a_trained_policy_beats_delta_on_fresh_paths():
    shared = {"rebalances": 16, "cost": 0.01}
    policy = jp.train_policy(CALL, MARKET, paths=256, steps=60, **shared)
    plain, trained = (
        jp.hedge(CALL, MARKET, key=1, paths=8192, strategy=strategy, **shared).summary()
        for strategy in (jp.hedging.delta, policy)
    )
    before, after = plain.expected_shortfall, trained.expected_shortfall
    assert before.value - after.value > 3 * np.hypot(before.standard_error, after.standard_error)
    assert trained.turnover.value < plain.turnover.value


def test_standard_errors_match_the_scatter_of_repeats():
    pnl = np.random.default_rng(0).standard_t(10, (300, 2000))
    summary = jp.Hedge(1.0, pnl, pnl, pnl, pnl > 0, 0).summary(quantiles=(0.05,))
    for value, error in (summary.mean, summary.std, summary.quantiles[0.05], summary[3]):
        assert np.mean(error) == pytest.approx(float(np.std(value)), rel=0.15)
    worst = -np.sort(pnl)[:, :100].mean(1)
    np.testing.assert_allclose(summary.expected_shortfall.value, worst, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rebalances": 0}, "rebalances must be"),
        ({"paths": 2**31}, "a result holds at most"),
        ({"cost": -0.01}, "cost must be zero or more"),
        ({"world": [100.0, 101.0, 102.0, 99.0], "rebalances": 2}, "must divide the 3 intervals"),
        ({"world": [100.0, np.nan]}, "must be positive"),
        ({"strategy": "delta"}, "strategy must be a function"),
        ({"rebalances": []}, "rebalances must be"),
        ({"contract": CALL.replace(knock_in=jp.Touch(below=80), knock_out=CONTINUOUS)}, "two trig"),
        ({"instruments": CALL}, "must be a list of options"),
        ({"instruments": [CALL.replace(exercise="american")]}, "must be a European Option"),
        ({"instruments": [CALL], "instrument_costs": [0.1, 0.1]}, "one number or 1, not 2"),
        ({"strategy": jp.hedging.Neutral("delta", "vega")}, "after the first: 1, not 0"),
        ({"strategy": jp.hedging.Static(1.0, [1.0])}, "of 1 instruments, and the hedge has 0"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        jp.hedge(**({"contract": CALL, "market": MARKET} | arguments))


def run(line):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(line.split()))


def test_the_command_reports_what_hedge_finds(capsys, tmp_path):
    flags = "--vol 25% --rate 0.05 --dividend-yield 0.03 --rebalances 4 --band 0.1 --seed 2"
    assert run(f"{flags} --paths 40001 --plot {tmp_path / 'profit.png'}") == 0
    shown = capsys.readouterr()
    band = jp.hedging.Band(np.array([0.1, 0.0]))
    result = jp.hedge(CALL, MARKET, key=2, paths=40001, rebalances=4, strategy=band)
    assert result.turnover[0].mean() < result.turnover[1].mean()
    assert f"standard deviation{result.pnl[0].std(ddof=1):18.4g}" in shown.out
    assert "#" * 50 in shown.out
    assert not shown.err
    assert (tmp_path / "profit.png").stat().st_size > 0
    with pytest.raises(ValueError, match="needs a barrier"):
        run("--window 10bd")
    with pytest.raises(ValueError, match="a moving clock needs both"):
        run("--above 120 --hits 3")
    with pytest.raises(ValueError, match="vol 20 is ambiguous"):
        run("--vol 20")


def test_the_command_reads_its_flags_as_a_book_does():
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    line = "--payoff Put --below 90 --window 2w --monitoring daily --rebate 1 --maturity 6m"
    option, market = command._inputs(parser.parse_args(line.split()))
    trigger = jp.Parisian(10 / 252, below=90, monitoring=1 / 252)
    assert option == jp.Option(jp.Put(100), 0.5, None, trigger, rebate=1, rebate_at="trigger")
    assert market == jp.BlackScholes(100, 0.2, 0)
