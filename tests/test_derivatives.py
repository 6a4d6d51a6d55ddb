"""Tangents against converged bumps: for each default method, in every number that is free to move.

First derivatives are within 1%, and second ones within 10%, of those or of their unit size.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxparis as jp
from jaxparis import methods
from jaxparis.numerics.pytree import number

DAY, BUMP = 1 / 252, 0.03
LEVELS = {"spot", "strike", "strikes", "above", "below", "full", "price", "prices", "face", "step"}
LEVELS |= {"conversion_ratio"}
RATES = {"rate", "rates", "dividend_yield", "spread", "intensity"}
FLAGS = {"triggered", "at_once", "opens_conversion", "probability", "hits", "history"}
STAIRS = {"window", "elapsed", "monitoring", "maturity", "times", "start", "pause"}
"""On fixings the price is a staircase or a sawtooth in these."""


class Case(NamedTuple):
    contract: object
    market: object
    finer: object = None
    fixed: frozenset = frozenset()


class Stairs(jp.Payoff):
    """It lists neither its jump nor its kink."""

    step: float = number()
    strike: float = number()

    def __call__(self, spot):
        return 10 * (spot > self.step) + jnp.maximum(self.strike - spot, 0)


def cases(seed):
    draw = np.random.default_rng(seed).uniform
    flat = jp.BlackScholes(draw(92, 108), draw(0.2, 0.35), draw(0.03, 0.07), draw(0.01, 0.03))
    life, call, put = draw(0.6, 1.4), jp.Call(draw(95, 105)), jp.Put(draw(94, 102))
    up, down, window = draw(120, 130), draw(78, 84), draw(0.03, 0.08)
    merton = jp.Merton(*jax.tree.leaves(flat), jump_rate=draw(0.5, 1), jump_mean=-0.1, jump_vol=0.1)
    heston = jp.Heston(flat.spot, 0.05, 0.06, draw(1, 3), draw(0.3, 0.6), -0.6, flat.rate, 0.01)
    surface = jp.VolSurface([0.5, 2], [70, 100, 140], [[0.29, 0.25, 0.23], [0.28, 0.25, 0.235]])
    daily = jp.Parisian(10 * DAY, above=up, monitoring=DAY)
    american, finer = jp.Option(put, life, exercise="american"), methods.FiniteDifference(200, 96)
    paying = flat.replace(dividend_yield=0.0, dividends=jp.Dividends([0.5], [draw(3, 5)]))
    bond = jp.ConvertibleBond(
        100, 4, 1, jp.IssuerCall(103, start=2), jp.Coupons.regular(3, 4), jp.Puts([2.7], [100])
    )
    soft = bond.replace(call=jp.IssuerCall(100, daily.replace(window=5 * DAY), 1), maturity=4)
    dates = frozenset(
        {"times", "maturity", "start", "conversion_start", "notice", "record", "pause"}
    )
    return {
        "ClosedForm": Case(jp.Option(call, life, knock_out=jp.Touch(above=up), rebate=1), flat),
        "Laplace": Case(jp.Option(put, life, knock_in=jp.Parisian(window, below=down)), flat),
        "QuotedVol": Case(jp.Option(call, life), flat.replace(vol=surface)),
        "SoftAverage": Case(jp.Option(call, life, knock_out=jp.SoftBarrier(70, below=down)), flat),
        "IntegralEquation": Case(american, flat),
        "Fourier": Case(jp.Option(call, life), heston),
        "Quadrature": Case(jp.Option(call, 0.5, knock_out=daily, rebate=1), flat, None, STAIRS),
        "FiniteDifference, a clock": Case(
            american.replace(knock_out=jp.Parisian(window, above=112.0)), flat, finer
        ),
        "FiniteDifference, a dividend": Case(american.replace(payoff=call), paying, finer),
        "FiniteDifference, own payoff": Case(jp.Option(Stairs(up, down + 10), life), flat),
        "MarkovChain": Case(american, merton, methods.MarkovChain(nodes=240, steps=96)),
        "ConvertibleGrid": Case(
            bond,
            flat.replace(credit=jp.TsiveriotisFernandes(draw(0.01, 0.04))),
            methods.ConvertibleGrid(nodes=640),
            dates,
        ),
        "ConvertibleGrid, on closes": Case(
            soft,
            flat.replace(credit=jp.HazardRate(draw(0.01, 0.04), share_loss=0.8)),
            methods.ConvertibleGrid(nodes=140),
            dates | STAIRS,
        ),
    }


def units_of(case):
    """For each number its name, and the move that is about one deviation. Fixed ones have 0."""
    life = float(case.contract.maturity)
    deviation = min(float(case.market.typical_variance(life)) ** 0.5, 0.5)
    names, units = [], []
    for path, leaf in jax.tree.leaves_with_path(case[:2]):
        name, sizes = path[-1].name, abs(np.ravel(leaf))
        if name in RATES:
            sizes = np.minimum(sizes * 3, deviation / life)
        names += [jax.tree_util.keystr(path)] * len(sizes)
        units += [*sizes * (deviation if name in LEVELS else name not in FLAGS | case.fixed)]
    return names, np.array(units)


LONGEST = ("FiniteDifference, a clock", "MarkovChain", "ConvertibleGrid")


@pytest.mark.slow
@pytest.mark.reference
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.wide] * (x in LONGEST)) for x in cases(0)]
)
def test_tangents_are_converged_bumps(name):
    first = cases(0)[name]
    rebuild, usual = ravel_pytree(first[:2])[1], jp.evaluate(*first[:2]).method
    assert usual.name == name.partition(",")[0]
    finer = jp.evaluate(*first[:2], first.finer).method
    if name.startswith(("Quadrature", "FiniteDifference", "MarkovChain", "ConvertibleGrid")):
        usual = usual.replace(refinements=0)
    price = jax.jit(lambda x: jp.price(*rebuild(x), finer))

    @jax.jit
    def tangents(x, way):
        def slope(x):
            return jax.jvp(lambda x: jp.price(*rebuild(x), usual), (x,), (way,))[1]

        return jax.jvp(slope, (x,), (way,))

    misses = {}
    for seed in range(1 if "Convertible" in name else 2):
        case = cases(seed)[name]
        x, (names, units) = ravel_pytree(case[:2])[0], units_of(case)
        for field, way in zip(names, np.diag(units), strict=True):
            if way.any():
                is_of_a_bond = "Convertible" in name and field.startswith("[0]")
                bump = BUMP / 3 if is_of_a_bond else BUMP  # A put near the floor bends sharply.
                prices = np.array([price(x + k * bump * way) for k in range(-2, 3)])
                slope = prices @ [1, -8, 0, 8, -1] / (12 * bump)
                bend = prices @ [1, 0, -2, 0, 1] / (2 * bump) ** 2
                for found, right, share in zip(
                    tangents(x, way), (slope, bend), (0.01, 0.1), strict=True
                ):
                    if is_of_a_bond and share == 0.1:
                        assert np.isnan(found)
                    elif not abs(found - right) <= share * max(abs(right), 1):
                        misses[seed, field, share] = float(found), float(right)
    assert not misses, str(misses)


@pytest.mark.reference
@pytest.mark.slow
def test_an_american_put_on_the_grid_has_its_hessian():
    put = jp.Option(jp.Put(100.0), 1.0, knock_out=jp.Touch(above=1e3), exercise="american")

    def price(x, spot):
        return jp.price(put, jp.BlackScholes(spot, x[0], x[1]))

    both = jax.jit(lambda spot: jax.jvp(jax.grad(price), (at, spot), (np.array([1.0, 0]), 0.0)))
    at = np.array([0.25, 0.06])
    np.testing.assert_allclose(both(79.0)[0], [8.55, -10.71], rtol=0.01)
    np.testing.assert_allclose([both(x)[1][0] for x in (100.0, 85.0)], [6.5, 136], rtol=0.05)


def test_an_american_call_is_worth_the_european():
    call, market = jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(1e4, 0.01, -0.05, -0.01)
    assert jp.price(call.replace(exercise="american"), market) >= jp.price(call, market) - 1e-6


@pytest.mark.slow
def test_a_simulation_sees_a_jump_that_is_not_listed():
    option, market = jp.Option(Stairs(115.0, 95.0), 0.5), jp.BlackScholes(100.0, 0.25, 0.03)
    found = jax.grad(jp.price)(option, market, methods.MonteCarlo(2**16)).payoff
    digital = jax.grad(jp.price)(option.replace(payoff=jp.DigitalCall(115.0, 10.0)), market)
    put = jax.grad(jp.price)(option.replace(payoff=jp.Put(95.0)), market)
    expected = digital.payoff.strike, put.payoff.strike
    np.testing.assert_allclose([found.step, found.strike], expected, rtol=0.01)


@pytest.mark.slow
def test_a_hedge_sees_its_paths_cross_the_barrier():
    """In the pricing market's own world the mean profit is 0 wherever the barrier is."""
    market = jp.BlackScholes(100.0, 0.2, 0.03)

    def profits(x):
        trigger = jp.Parisian(3 * DAY, above=x[0], monitoring=DAY)
        option = jp.Option(jp.Call(100.0), 21 * DAY, knock_out=trigger)
        sold, world = market.replace(vol=x[1]), market.replace(vol=x[2])
        found = jp.hedge(option, sold, world=world, paths=40_000, rebalances=21)
        return jnp.stack([found.pnl.mean(), found.premium])

    profit, premium = jax.jacrev(profits)(np.array([106.0, 0.2, 0.2]))
    assert premium[0] > 0.1 and premium[1] < -1
    np.testing.assert_allclose(profit / premium[np.array([0, 1, 1])], [0, 1, -1], atol=0.15)


@pytest.mark.reference
@pytest.mark.slow
def test_a_simulations_error_holds_the_bias_of_its_step():
    option = jp.Option(jp.Put(100.0), 0.25, knock_out=jp.Touch(below=85.0))
    heston = jp.Heston(100.0, 0.09, 0.09, 2.0, 0.6, -0.7, 0.03)
    right = jp.price(option, heston, methods.MarkovChain(nodes=120))
    found = jp.evaluate(option, heston, methods.MonteCarlo(step=1 / 63))
    assert 0.012 < abs(found.value - right) <= 1.5 * found.error


@pytest.mark.slow
def test_a_trees_errors_cover_its_greeks_beside_the_boundary():
    put, names = jp.Option(jp.Put(100.0), 1.0, exercise="american"), ("vega", "rho", "vanna")
    market = jp.BlackScholes(np.linspace(75, 84, 28), 0.25, 0.06)
    found = jp.greeks(put, market, methods.CoxRossRubinstein(steps=400), names)
    right = jp.greeks(put, market, names=names)
    for name in names:
        assert np.all(
            abs(getattr(found, name) - getattr(right, name)) <= getattr(found.errors, name)
        )


@pytest.mark.reference
@pytest.mark.slow
def test_tangents_hold_right_up_to_a_boundary_of_exercise():
    """Only where gamma jumps, within a third of a percent of a deviation, are the second NaN."""

    @functools.partial(jax.jit, static_argnums=0)
    def tangents(method, x, way, life, spots):
        def price(x):
            put = jp.Option(jp.Put(100.0), life, exercise="american")
            return jp.price(put, jp.BlackScholes(spots * x[0], *x[1:]), method)

        return jax.jvp(lambda x: jax.jvp(price, (x,), (way,))[1], (x,), (way,))

    grid, exact = methods.FiniteDifference(), methods.IntegralEquation()
    deviations = np.r_[np.linspace(-0.02, 0.06, 81), np.linspace(0.1, 3, 30)]
    draw = np.random.default_rng(5).uniform
    for _ in range(8):
        x, life = np.array([1, draw(0.12, 0.5), draw(0.02, 0.09), draw(0, 0.02)]), draw(0.2, 3.5)
        deviation, boundary = x[1] * life**0.5, (5.0, 100.0)
        ways = np.diag([deviation, x[1], min(3 * x[2], deviation / life), 0])[:3]
        for _ in range(2):
            spots = np.linspace(*boundary, len(deviations))
            first = np.argmax(tangents(exact, x, ways[1], life, spots)[0] > 1e-9)
            boundary = spots[first - 1], spots[first]
        spots = boundary[1] * np.exp(deviations * deviation)
        for way in ways:
            found, right = (np.array(tangents(m, x, way, life, spots)) for m in (grid, exact))
            holds = abs(found - right) <= [[0.01], [0.1]] * np.maximum(abs(right), 1)
            assert holds[0].all()
            assert np.all(holds[1] | (np.isnan(found[1]) & (abs(deviations) < 0.0035)))


@pytest.mark.reference
@pytest.mark.slow
def test_a_simulations_error_holds_the_bias_of_a_step_between_fixings():
    option = jp.Option(jp.Cash(100.0), 21 * DAY, knock_out=jp.Touch(above=101.0, monitoring=DAY))
    heston = jp.Heston(100.0, 0.02, 0.04, 2.0, 2.5, -0.5, 0.03)
    right = jp.price(option, heston, methods.MonteCarlo(step=DAY / 8, key=1))
    found = jp.evaluate(option, heston, methods.MonteCarlo())
    assert 0.05 < abs(found.value - right) <= found.error < 0.5


@pytest.mark.reference
@pytest.mark.slow
def test_a_bonds_volga_follows_the_jumps_of_its_spread():
    bond, market, finer, _ = cases(0)["ConvertibleGrid"]

    def price(move, method=None):
        return jp.price(bond, market.replace(spot=100.0, vol=market.vol * (1 + move)), method)

    moves = np.linspace(-0.16, 0.16, 9)
    right = 2 * np.polyfit(moves, price(moves, finer), 4)[2]
    assert abs(jax.jit(jax.jacfwd(jax.jacfwd(price)))(0.0) - right) < 0.1


@pytest.mark.reference
@pytest.mark.slow
@pytest.mark.parametrize(
    "trigger", [jp.Touch(below=75.0), jp.Parisian(10 * DAY, below=88.0, monitoring=DAY)]
)
def test_a_right_that_opens_between_two_looks_has_its_rho(trigger):
    put = jp.Option(jp.Put(100.0), 1.0, knock_in=trigger, exercise="american")
    market = jp.BlackScholes(np.array([70.0, 77.0, 80.0, 90.0]), 0.25, 0.06, 0.01)

    def price(move, method=None):
        return jp.price(put, market.replace(rate=0.06 + 0.18 * move), method)

    def slope(move):
        return jax.jvp(price, (move,), (1.0,))[1]

    found, bend = jax.jit(lambda: jax.jvp(slope, (0.0,), (1.0,)))()
    up, down = (price(x, methods.FiniteDifference(240, 128)) for x in (BUMP / 2, -BUMP / 2))
    right = (up - down) / BUMP
    assert np.all(abs(found - right) <= 0.01 * np.maximum(abs(right), 1)), found - right
    assert np.isnan(bend).all()


@pytest.mark.slow
def test_a_callable_bond_beside_a_kink_in_the_rate_has_every_greek():
    """At a slightly lower rate the issuer would call on its first date, whatever the spot."""
    call, coupons = jp.IssuerCall(101.49, start=2.31), jp.Coupons.regular(2.5, 5)
    bond = jp.ConvertibleBond(100, 5.0, 1, call, coupons, jp.Puts([3.0], [100]))
    market = jp.BlackScholes(62.5, 0.372, 0.01034, 0.0076, credit=jp.HazardRate(0.01773))
    found = jp.greeks(bond, market, names="vega rho vanna volga")
    assert found.status == 0 and found.errors.rho < 0.03 * abs(found.rho)


@pytest.mark.slow
def test_a_hedge_follows_the_time_that_a_step_option_has_spent():
    """Everything is in proportion to exp(−decay × elapsed)."""
    market = jp.BlackScholes(100.0, 0.2, 0.03)

    def spread(elapsed):
        terms = {"decay": 5.0, "below": 95.0, "monitoring": DAY, "elapsed": elapsed}
        option = jp.StepOption(jp.Call(100.0), 10 * DAY, **terms)
        return jp.hedge(option, market, paths=512, rebalances=10).pnl.std()

    value, slope = jax.jvp(spread, (0.1,), (1.0,))
    np.testing.assert_allclose(slope, -5 * value, rtol=0.01)
