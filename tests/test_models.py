"""Each model's exponent, step and limits."""

import numpy as np
import pytest
from model_samples import CARRY, MODELS, Normal, SteppedNormal

import jaxparis as jp

WORLDS = MODELS | {"own": SteppedNormal(**CARRY, deviation=0.3)}


@pytest.mark.parametrize("name", WORLDS)
def test_paths_have_the_characteristic_function(name):
    market, times = WORLDS[name], np.array([1 / 252, 0.5])
    paths = jp.simulate(market, times, paths=2**15, step=1 / 16)
    logs = np.log(np.asarray(paths.spot) / 100.0) - 0.02 * times
    for u in (-1j, 1.5, 6.0):
        u = u if u == -1j else u * np.sqrt(0.5 / times)
        samples = np.exp(1j * u * logs)
        miss = samples.mean(0) - np.exp(
            market.log_characteristic(u + 0j, times) if np.ndim(u) else 0
        )
        assert np.all(abs(miss) < 4 * samples.std(0) / 2**7.5)
    assert logs[:, 1].var() == pytest.approx(float(market.typical_variance(0.5)), rel=0.15)


@pytest.mark.parametrize("market", [MODELS["nig"], Normal(**CARRY, deviation=0.3)])
def test_without_a_vol_vega_moves_the_deviation(market):
    before, after = (
        x.typical_variance(1.0) ** 0.5 for x in (market, market.bumped(0.0, 0.01, 0.0))
    )
    assert after - before == pytest.approx(0.01)


def test_ranges_and_batches():
    assert MODELS["bates"].ranges()["correlation"] == (-1.0, 1.0)
    assert MODELS["kou"].ranges()["up_mean"] == (0.0, 1.0)
    assert Normal(100.0, 0.0, deviation=[0.1, 0.2]).typical_variance(1.0).shape == (2,)


class NoForward(Normal):
    def exponent(self, u):
        return -((1j * u - 0.5) ** 0.5) * (-1 + 0j) ** 0.25


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MODELS["kou"].replace(up_mean=1.0), r"Kou\.up_mean must be positive, and less"),
        (lambda: MODELS["nig"].replace(beta=11.5), r"alpha must be greater than both"),
        (lambda: MODELS["gamma"].replace(skew=5.0), r"variance_rate must be less than"),
        (lambda: MODELS["bates"].replace(dividends=2.0), r"Bates\.dividends must be Dividends"),
        (lambda: NoForward(**CARRY, deviation=0.1), r"NoForward\.exponent must be real at"),
        (lambda: jp.simulate(Normal(**CARRY, deviation=0.1), [1.0]), "must define step"),
    ],
)
def test_bad_models_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
