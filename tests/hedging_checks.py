"""What any hedge must show."""

import numpy as np

import jaxparis as jp


def assert_mean_is_zero(result, slack=1e-12):
    error = np.std(result.pnl, axis=-1) / result.pnl.shape[-1] ** 0.5
    mean = np.mean(result.pnl, axis=-1)
    assert np.all(abs(mean) <= 4 * error + slack), (mean, error)


def assert_deltas_are_those_of_greeks(option, market, record, paths, at_last=0.01):
    """On every date, at the spot and the clock that each of the first paths has there."""
    spot, clock, fired, delta = (
        np.asarray(x)[..., :paths, :-1].swapaxes(0, -1)
        for x in (record.spot, record.clock, record.triggered, record.delta)
    )
    times = np.asarray(record.times)[..., None, :-1].swapaxes(0, -1)
    side = "knock_out" if option.knock_in is None else "knock_in"
    trigger = option.trigger.replace(elapsed=clock, triggered=fired)
    then = option.replace(maturity=option.maturity - times, **{side: trigger})
    expected = np.asarray(jp.greeks(then, market.replace(spot=spot), names=["delta"]).delta)
    assert np.any((clock > 0) & ~fired)
    np.testing.assert_allclose(delta[:-1], expected[:-1], rtol=0.02, atol=0.01)
    np.testing.assert_allclose(delta[-1], expected[-1], rtol=0.02, atol=at_last)
    assert np.mean(abs(delta - expected)) < 1e-3
