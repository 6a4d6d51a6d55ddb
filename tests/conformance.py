"""What every method must do. A method joins by a subclass of `Conformance` in its test module."""

import copy
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accelerator_shape import tuned_for_gpu

import jaxparis as jp

MARKET = jp.BlackScholes(spot=100.0, vol=0.25, rate=0.04, dividend_yield=0.01)
SPOTS = np.array([92.0, 100.0, 108.0])


def knock_out(trigger, **fields):
    return jp.Option(jp.Call(95.0), 0.75, knock_out=trigger, **fields)


class Conformance:
    """Set `method`, an `option` that it prices, one that it `refuses`, and a `truth`.

    `truth` is an independent method, or a property that values `option` at the `market`'s spots.
    Prices must be within `accuracy` of it, and deltas within `delta_accuracy`. The tests share one
    batch shape, so that a method costs few compiles.
    """

    market = MARKET.replace(spot=SPOTS)
    error_multiple = 3

    @classmethod
    @functools.cache
    def result(cls):
        return jp.evaluate(cls.option, cls.market, cls.method)

    def two_options(self):
        return self.option.replace(maturity=self.option.maturity * np.ones((2, 1)))

    def truth_at(self, spots):
        moved = copy.copy(self)
        moved.market = self.market.replace(spot=spots)
        return np.asarray(moved.truth)

    def test_price_is_accurate_and_its_error_honest(self):
        truth = self.truth
        if isinstance(truth, jp.methods.Method):
            truth = jp.price(self.option, self.market, truth)
        miss = np.abs(self.result().value - np.asarray(truth))
        assert np.all(self.result().status == 0)
        assert np.all(miss <= self.accuracy)
        assert np.all(miss <= self.error_multiple * self.result().error + 1e-7)

    def test_vmap_under_jit_broadcasts_like_arrays(self):
        method = self.result().method
        option = self.two_options()
        by_spot = jax.vmap(lambda s: jp.price(option, self.market.replace(spot=s), method))
        values = jax.jit(by_spot)(SPOTS)
        assert values.shape == (3, 2, 1)
        np.testing.assert_allclose(values[:, 1, 0], self.result().value, rtol=1e-9, atol=1e-9)

    @classmethod
    @functools.cache
    def gradients(cls):
        method = cls.result().method
        return jax.grad(lambda o, m: jp.price(o, m, method).sum(), (0, 1))(cls.option, cls.market)

    def test_reverse_mode_reaches_every_number_and_gives_delta(self):
        by_option, by_market = self.gradients()
        assert all(np.isfinite(x).all() for x in jax.tree.leaves((by_option, by_market)))
        if isinstance(self.truth, jp.methods.Method):
            delta = jp.greeks(self.option, self.market, self.truth, names=["delta"]).delta
        else:
            delta = (self.truth_at(SPOTS * 1.0001) - self.truth_at(SPOTS * 0.9999)) / (2e-4 * SPOTS)
        np.testing.assert_allclose(by_market.spot, delta, atol=self.delta_accuracy, rtol=0)

    def test_lowers_for_cuda(self):
        method = self.result().method
        leaves, structure = jax.tree.flatten((self.two_options(), self.market))
        kernel = jax.jit(lambda *xs: jp.price(*jax.tree.unflatten(structure, xs), method))
        with tuned_for_gpu():
            exported = jax.export.export(kernel, platforms=["cuda"])(*map(jnp.asarray, leaves))
        assert exported.platforms == ("cuda",)
        assert "callback" not in exported.mlir_module()

    @pytest.mark.slow
    def test_an_accelerators_shape_gives_the_same_values_and_gradients(self):
        method, expected = self.result().method, self.gradients()[1]

        def mean(market):
            prices = jp.price(self.two_options(), market, method)
            return prices.sum() / 2, prices[1]

        with tuned_for_gpu():
            found, prices = jax.jit(jax.grad(mean, has_aux=True))(self.market)
        np.testing.assert_allclose(prices, self.result().value, rtol=1e-7, atol=1e-7)
        for slopes in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
            np.testing.assert_allclose(*slopes, rtol=1e-5, atol=1e-5)

    def test_in_and_out_add_up_to_the_vanilla(self):
        option = self.option
        if getattr(option, "trigger", None) is None or option.exercise == "american":
            pytest.skip("parity holds for European options with a trigger")
        other = option.replace(knock_in=option.knock_out, knock_out=option.knock_in)
        vanilla = jp.price(option.replace(knock_in=None, knock_out=None), self.market)
        total = self.result().value + jp.price(other, self.market, self.method)
        np.testing.assert_allclose(total, vanilla, atol=2 * self.accuracy, rtol=0)

    def test_a_bad_traced_number_costs_only_its_element(self):
        market = self.market.altered(spot=SPOTS * [1, -1, 1])
        result = jp.evaluate(self.option, market, self.result().method)
        assert result.status.tolist() == [0, jp.Status.BAD_INPUT, 0]
        assert np.isnan(result.value[1])
        np.testing.assert_allclose(result.value[::2], self.result().value[::2], rtol=1e-12)

    def test_refuses_with_a_reason(self):
        with pytest.raises(ValueError, match=rf"{self.method.name} cannot price \w.*; .*can"):
            jp.price(self.refuses, self.market, self.method)
