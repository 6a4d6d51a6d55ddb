"""Options as hedges, sweeps, sums of contracts, and the causes of a profit."""

import numpy as np
import pytest
from hedging_checks import assert_mean_is_zero

import jaxparis as jp
from jaxparis.cli import main
from jaxparis.hedging import Neutral, Static, fit_static

pytestmark = pytest.mark.slow

MARKET = jp.BlackScholes(100.0, 0.25, 0.05, 0.03)
CALL, LONGER = jp.Option(jp.Call(100.0), 0.5), jp.Option(jp.Call(100.0), 1.0)
DIGITAL = jp.Option(jp.DigitalCall(105.0, 10.0), 0.5)
WEEKLY = jp.Option(jp.Call(95.0), 0.5, knock_out=jp.Parisian(2 / 52, above=115, monitoring=1 / 52))
GAMMA = Neutral("delta", "gamma")


@pytest.mark.parametrize("option", [CALL, DIGITAL], ids=["call", "digital"])
def test_an_option_hedged_with_itself_leaves_nothing(option):
    setting = {"paths": 512, "rebalances": 32, "record": True}
    result = jp.hedge(option, MARKET, instruments=[option], strategy=GAMMA, **setting)
    np.testing.assert_allclose(result.pnl, 0.0, atol=1e-9)
    np.testing.assert_allclose(result.record.units[..., :-1], 1.0)
    then = option.replace(maturity=0.5 - result.record.times[:-1])
    exact = jp.greeks(then, MARKET.replace(spot=result.record.spot[:, :-1]), names="delta gamma")
    for name, expected in (("value", exact.price), ("delta", exact.delta), ("gamma", exact.gamma)):
        np.testing.assert_allclose(getattr(result.record, name)[:, :-1], expected, 1e-5, 5e-5)


def test_a_gamma_hedge_falls_as_the_rebalances_and_a_delta_hedge_as_their_root():
    def orders(**setting):
        """Of the spread halfway, and at expiry."""
        result = jp.hedge(
            CALL, MARKET, paths=8192, rebalances=[16, 64, 256], record=True, **setting
        )
        assert_mean_is_zero(result)
        spreads = (result.record.wealth - result.record.value)[..., [128, 256]].std(axis=1)
        return -np.polyfit(np.log(result.rebalances), np.log(spreads), 1)[0]

    np.testing.assert_allclose(orders(), 0.5, atol=0.05)
    # The payoff's kink leaves 3/4: Gobet and Makhlouf, "The Tracking Error Rate of the Delta-Gamma
    # Hedging Strategy".
    np.testing.assert_allclose(orders(instruments=[LONGER], strategy=GAMMA), [1, 0.75], atol=0.1)


def test_each_count_of_a_sweep_is_a_hedge_on_the_same_paths():
    setting = {"cost": 0.01, "record": True}
    sweep = jp.hedge(WEEKLY, MARKET, paths=256, rebalances=[2, 13, 26], **setting)
    closes = np.asarray(sweep.record.spot[0])
    alone = jp.hedge(WEEKLY, MARKET, world=closes, rebalances=13, **setting)
    assert sweep.pnl.shape == (3, 256) and np.all(sweep.triggered == alone.triggered)
    np.testing.assert_array_equal(sweep.record.spot[2], closes)
    np.testing.assert_allclose(sweep.pnl[1], alone.pnl, atol=0.02)
    frame = sweep.to_frame()
    assert frame.index.names == ["rebalances", "path"]
    assert frame.loc[(13, 5), "pnl"] == sweep.pnl[1, 5]
    assert sweep.summary().to_frame(rebalances=[2, 13, 26]).loc[26, "mean"] == pytest.approx(
        float(sweep.pnl[2].mean())
    )
    assert [line.split()[1] for line in repr(sweep).splitlines()[2:]] == ["2", "13", "26"]
    labels = jp.plot.hedging_histogram(sweep).get_legend_handles_labels()[1]
    assert labels[1].startswith(f"13 rebalances: mean {sweep.pnl[1].mean():.3g}")


def test_instruments_pay_their_own_costs_and_may_expire_early():
    options, units = [LONGER, DIGITAL.replace(maturity=0.3)], np.array([2.0, -1.0])
    setting = {"paths": 8192, "rebalances": 4, "strategy": Static(0.0, units)}
    free, costly = (
        jp.hedge(CALL, MARKET, instruments=options, instrument_costs=costs, **setting)
        for costs in (0.0, [0.01, 0.05])
    )
    assert_mean_is_zero(free)
    fees = 0.02 * jp.price(LONGER, MARKET) + 0.05 * jp.price(options[1], MARKET)
    np.testing.assert_allclose(free.pnl - costly.pnl, fees)


def test_three_greeks_are_cancelled_within_the_cap():
    options = [LONGER, jp.Option(jp.Put(90.0), 0.6)]
    strategy = Neutral("delta", "gamma", "vega", cap=np.array([100.0, 0.5]))
    setting = {"paths": 4096, "rebalances": 13, "record": True}
    result = jp.hedge(WEEKLY, MARKET, instruments=options, strategy=strategy, **setting)
    assert_mean_is_zero(result)
    assert abs(result.record.units[1]).max() == 0.5
    units, shares = result.record.units[0, 0, :, 0], result.record.position[0, 0, 0]
    held = jp.greeks(units[0] * options[0] + units[1] * options[1], MARKET)
    sold = jp.greeks(WEEKLY, MARKET, names="delta gamma vega")
    found = held.delta + shares, held.gamma, held.vega
    np.testing.assert_allclose(found, (sold.delta, sold.gamma, sold.vega), rtol=0.01)


def test_a_static_hedge_is_the_least_squares_one():
    options = [jp.Option(jp.Call(strike), 0.5) for strike in (95.0, 115.0, 125.0)]
    setting = {"instruments": options, "rebalances": 26, "paths": 8192}
    fitted = fit_static(WEEKLY, MARKET, **setting)
    moves = np.vstack([np.zeros(4), 0.2 * np.eye(4), -0.2 * np.eye(4)])
    nearby = Static(fitted.shares + moves[:, 0], fitted.units + moves[:, 1:])
    result = jp.hedge(WEEKLY, MARKET, strategy=nearby, **setting)
    assert_mean_is_zero(result)
    assert np.argmin(result.pnl.std(-1)) == 0


def test_a_policy_learns_to_use_an_instrument():
    shared = {"rebalances": 8, "cost": 0.002}
    traded = {"instruments": [LONGER, DIGITAL], "instrument_costs": 0.002}
    policy = jp.train_policy(CALL, MARKET, paths=256, steps=80, **shared, **traded)
    trained = jp.hedge(CALL, MARKET, paths=4096, strategy=policy, **shared, **traded).summary()
    plain = jp.hedge(CALL, MARKET, paths=4096, **shared).summary()
    assert trained.expected_shortfall.value < 0.7 * plain.expected_shortfall.value


def test_a_sum_is_hedged_on_its_net_greeks():
    """The parts mature apart, and the legs of a parity cancel."""
    knock_in = WEEKLY.replace(knock_in=WEEKLY.knock_out, knock_out=None)
    nothing = WEEKLY + knock_in - WEEKLY.replace(knock_out=None)
    setting = {"paths": 2048, "rebalances": 52, "record": True}
    result = jp.hedge(nothing + 2 * LONGER, MARKET, **setting)
    alone = jp.hedge(LONGER, MARKET, **setting)
    np.testing.assert_allclose(result.record.spot, alone.record.spot)
    np.testing.assert_allclose(result.record.delta, 2 * alone.record.delta, atol=0.01)
    np.testing.assert_allclose(result.pnl, 2 * alone.pnl, atol=0.05)


def test_the_causes_of_a_profit():
    result = jp.hedge(WEEKLY, MARKET, paths=4096, rebalances=130, cost=0.001, split=True)
    gamma_theta, trigger, costs, rest = result.split
    np.testing.assert_allclose(gamma_theta + trigger + costs + rest, result.pnl, atol=1e-9)
    assert np.all((trigger != 0) == result.triggered) and np.all(costs == -result.costs)
    assert np.median(abs(rest)) < 0.3 * np.median(abs(gamma_theta))


def test_the_command_trades_instruments_in_a_sweep_on_a_vendors_closes(tmp_path, capsys):
    days = np.busday_offset("2024-01-02", np.arange(64))
    closes = np.round(50 * np.exp(np.random.default_rng(0).normal(0, 0.015, 64).cumsum()), 2)
    lines = [f"{day},1,{close},1000" for day, close in zip(days, closes, strict=True)]
    (file := tmp_path / "closes.csv").write_text(
        "\n".join(["Date,Open,Close,Volume", *lines[::-1]])
    )
    flags = "--maturity 20bd --rebalances 5,20 --instrument call:100:1:1% --strategy gamma"
    assert main(["hedge", *flags.split(), "--closes", str(file)]) == 0
    shown = capsys.readouterr().out
    result = jp.hedge(
        jp.Option(jp.Call(100.0), 20 / 252),
        jp.BlackScholes(100.0, 0.2, 0.0),
        world=np.lib.stride_tricks.sliding_window_view(closes, 21),
        rebalances=[5, 20],
        instruments=[LONGER],
        instrument_costs=0.01,
        strategy=GAMMA,
    )
    assert "44 paths, 5 rebalances" in shown and "44 paths, 20 rebalances" in shown
    assert f"mean profit{result.pnl[1].mean():25.4g}" in shown
