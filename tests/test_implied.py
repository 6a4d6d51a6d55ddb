"""`implied_vol` against the reference rows, dense scans, and the Greeks."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxparis as jp
from jaxparis.numerics.roots import Sample, all_roots

OPTION = jp.Option(jp.Call(110.0), 1.0, knock_out=jp.Touch(above=130.0))
MARKET = jp.BlackScholes(100.0, 0.2, 0.0)


def test_a_knock_out_has_two_vols_or_none():
    vols = np.linspace(0.13, 0.16, 3001)
    peak = np.max(jp.price(OPTION, MARKET.replace(vol=vols)))
    result = jp.implied_vol(OPTION, MARKET, [0.59908079, peak - 1e-6, peak + 1e-6, -1.0, 0.0])
    assert result.count[:4].tolist() == [2, 2, 0, 0]
    none, flat = jp.Status.NO_SOLUTION, jp.Status.INACCURATE
    assert result.status.tolist() == [0, 0, none, none, flat]
    np.testing.assert_allclose(result.vols[0], [0.087716, 0.25, np.nan, np.nan], atol=1e-6)
    assert 0 < result.vols[1, 1] - result.vols[1, 0] < 1e-3
    assert np.isnan(result.vols[2:4]).all()


def test_reference_prices_round_trip():
    rows = [
        row
        for row in reference.rows("european", "hard")
        if abs(float(row.get("expected_vega", 0))) > 0.01
        and row["clock"] == "parisian"
        and ("below" in row) != ("above" in row)
    ]
    (batch,) = reference.batches(rows)
    result = jp.implied_vol(batch.terms, batch.market, batch.column("expected_price"))
    assert not result.status.any()
    miss = np.nanmin(abs(result.vols - batch.column("vol")[:, None]), axis=-1)
    assert np.all(
        miss * abs(batch.column("expected_vega")) < 1e-6 * batch.column("spot") / 100 + 1e-7
    )


def test_derivatives_are_those_of_the_inverse_and_bad_neighbours_stay_out():
    put = jp.Option(jp.Put(105.0), 0.5)
    vols = np.array([0.1, 0.3, 0.3, 0.5])
    greeks = jp.greeks(put, MARKET.replace(vol=vols), names=["delta", "vega"])
    prices = greeks.price * np.array([1, 1, np.nan, 1])

    def total(price, spot):
        result = jp.implied_vol(put, MARKET.replace(spot=spot), price, (0.1, 0.5), max_roots=1)
        return jnp.nansum(result.vols), result

    (by_price, by_spot), result = jax.grad(total, (0, 1), has_aux=True)(prices, 100.0)
    good = np.array([0, 1, 3])
    assert result.status.tolist() == [0, 0, jp.Status.BAD_INPUT, 0]
    np.testing.assert_allclose(result.vols[good, 0], vols[good], rtol=1e-10)
    np.testing.assert_allclose(by_price, np.array([1, 1, 0, 1]) / greeks.vega, rtol=1e-8)
    np.testing.assert_allclose(by_spot, -(greeks.delta / greeks.vega)[good].sum(), rtol=1e-8)


def test_the_search_finds_close_roots_and_says_when_there_are_too_many():
    roots = np.array([[0.5, 0.5001, 3.0], [1.0, 2.0, 2.5], [-1.0, 3.3, 9.0]])

    def cubic(x, index):
        return Sample(jnp.prod(x[:, None] - jnp.asarray(roots)[index], axis=-1), 0 * x, x < 0)

    found = all_roots(cubic, jnp.linspace(0.01, 4, 20)[:, None] * np.ones(3), 2)
    assert found.count.tolist() == [3, 3, 1]
    np.testing.assert_allclose(found.values.T, [[0.5, 0.5001], [1, 2], [3.3, np.nan]], rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price": [1.0, np.nan]}, r"price\[1\] must be a finite number"),
        ({"bounds": (0.5, 0.1)}, "less than the upper bound"),
        ({"bounds": 0.5}, "lowest and the highest vol"),
        ({"max_roots": 0}, "max_roots must be a whole number"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        jp.implied_vol(OPTION, MARKET, **{"price": 1.0} | changes)
