"""`Quadrature` against the references, dense Gauss-Legendre panels, and identities."""

import itertools

import jax
import numpy as np
import pytest
import reference
from conformance import MARKET, Conformance, knock_out
from scipy.stats import norm

import jaxparis as jp
from jaxparis.methods import Quadrature

DAY = 1 / 252
ROWS = [row for row in reference.rows("discrete", "field") if "monitoring" in row]


def by_panels(option, market, times, fires, levels, memory):
    """A forward induction on dense Gauss-Legendre panels, over the last `memory` flags.

    `fires(flags)` is the clock, and `levels(time)` gives the lower and the upper barrier.
    """
    dates = sorted({*times, float(option.maturity)})
    strike = float(jax.tree.leaves(option.payoff)[0])
    sign, rebate = option.payoff.sign, float(option.rebate)
    variances = np.array([0, *market.variance(np.array(dates))])
    means = np.array([0, *market.carry(np.array(dates))]) - variances / 2
    discounts = np.asarray(market.discount(np.array(dates)))
    points, weights = np.polynomial.legendre.leggauss(12)
    x, masses, rebates = np.zeros(1), {(): np.ones(1)}, 0.0
    for k, date in enumerate(dates):
        steps = np.sqrt(np.diff(variances))
        reach = 8.5 * np.sqrt(variances[k + 1]) + variances[k + 1]
        edges = np.linspace(-reach, reach, int(reach / steps[k : k + 2].min()) + 2) + means[k + 1]
        cuts = np.log(np.maximum([*levels(date), strike], 1e-300) / market.spot)
        edges = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
        half = np.diff(edges)[:, None] / 2
        y, w = (edges[:-1, None] + half * (1 + points)).ravel(), (half * weights).ravel()
        move = w[:, None] * norm.pdf(y[:, None] - x, means[k + 1] - means[k], steps[k])
        beyond, later, x = (y <= cuts[0]) | (y >= cuts[1]), {}, y
        for (flags, mass), flag in itertools.product(masses.items(), (False, True)):
            part = (move @ mass) * (beyond == flag)
            state = "fired" if flags == "fired" else (*flags, flag)[-memory:]
            if date not in times:
                state = flags
            elif state != "fired" and fires(state):
                state = "fired"
                rebates += part.sum() * discounts[-1 if option.rebate_at == "maturity" else k]
            later[state] = later.get(state, 0) + part
        masses = later
    payoff = np.maximum(sign * (market.spot * np.exp(x) - strike), 0) if sign else strike + 0 * x
    fired = masses.pop("fired", 0 * x)
    alive = sum(masses.values(), 0 * x)
    if option.knock_in is not None:
        return discounts[-1] * (fired @ payoff + rebate * alive.sum())
    return discounts[-1] * alive @ payoff + rebate * rebates


@pytest.mark.reference
@pytest.mark.parametrize("batch", reference.batches(ROWS), ids=lambda batch: batch.rows[0]["id"])
def test_reference_rows(batch):
    result = jp.evaluate(batch.terms, batch.market)
    assert result.method.name == "Quadrature"
    assert not result.status.any()
    miss = abs(result.value - batch.column("expected_price"))
    assert np.all(miss <= np.minimum(1e-6, result.error + 1e-8))


@pytest.mark.slow
@pytest.mark.reference
def test_uneven_fixings_stepping_corridor_and_curves():
    times = [1e-7, 0.03, 0.1, 0.11, 0.3, 0.42, 0.5]
    below = jp.Schedule([0.02, 0.3], [97.0, 0.0])
    above = jp.Schedule([0.0, 0.11, 0.45], [100.0, 115.0, 104.0])
    trigger = jp.MovingWindow(
        3, 4, history="01", below=below, above=above, monitoring=jp.Fixings([-0.1, *times, 0.9])
    )
    market = jp.BlackScholes(
        100.0,
        jp.VolCurve([0.2, 0.6], [0.35, 0.28]),
        jp.RateCurve([0.1, 0.4], [0.01, 0.06]),
        jp.RateCurve([0.3], [0.02]),
    )
    options = [
        jp.Option(jp.Call(102.0), 0.5, knock_out=trigger, rebate=3.0),
        jp.Option(jp.Put(110.0), 0.52, knock_out=trigger, rebate=3.0, rebate_at="maturity"),
        jp.Option(jp.Call(104.0), 0.42, knock_in=trigger, rebate=2.0),
        jp.Option(jp.Put(95.0), 0.11, knock_in=trigger),
        jp.Option(jp.Cash(7.0), 0.2, knock_in=trigger),
        jp.Option(jp.Call(0.0), 0.1, knock_out=trigger),
    ]

    def levels(time):
        return 97.0 * (0.02 <= time < 0.3), 100.0 if time < 0.11 else 115 if time < 0.45 else 104

    def fires(flags):
        return sum((0, 1, *flags)[-4:]) >= 3

    expected = [
        by_panels(o, market, [t for t in times if t <= o.maturity], fires, levels, 4)
        for o in options
    ]
    result = jp.evaluate(reference.stack([o.terms() for o in options]), market)
    assert not result.status.any()
    np.testing.assert_allclose(result.value, expected, atol=1e-7, rtol=0)


def monthly(payoff, maturity, spot, vol, knock="out", months=2, elapsed=0, rebate=0.0, **fields):
    """A case for the one kernel that the next tests share."""
    side = {"above": 1.1 * spot} if not {"below", "above"} & set(fields) else {}
    trigger = jp.Parisian(months / 12, elapsed / 12, monitoring=1 / 12, **side, **fields)
    option = jp.Option(payoff, maturity, rebate=rebate, **{f"knock_{knock}": trigger})
    return option, jp.BlackScholes(spot, vol, 0.05, 0.01)


NOISY = [
    monthly(jp.Call(100.0), 0.5, 100.0, 0.3, above=100.0, rebate=2.0),
    monthly(jp.Put(100.0), 0.5 + 1e-6, 100.0, 0.3, "in", below=100.0, elapsed=1, rebate=2.0),
    monthly(jp.Call(90.0), 0.05, 100.0, 0.3, above=101.0, elapsed=1, rebate=1.0),
    monthly(jp.Put(105.0), 0.6, 100.0, 0.3, months=0, below=98.0),
    monthly(jp.Call(0.007), 0.7, 0.008, 0.1, "in"),
    monthly(jp.Put(45_000.0), 0.7, 40_000.0, 0.8, rebate=500.0),
    monthly(jp.Call(100.0), 1.0, 100.0, 3.0, below=60.0, rebate=5.0),
    monthly(jp.Call(100.0), 1.0, 100.0, 4.0, below=60.0),
    monthly(jp.Cash(10.0), 1.0, 100.0, 1e-3, above=103.0),
]
FORWARD, DISCOUNT = 100 * np.exp(0.04), np.exp(-0.05)
SETTLED = [
    (monthly(jp.Call(90.0), 1.0, 100.0, 0.0), DISCOUNT * (FORWARD - 90), np.exp(-0.01)),
    (monthly(jp.Call(90.0), 1.0, 100.0, 0.0, above=101.5, rebate=2.0), 2 * np.exp(-0.025), 0),
    (monthly(jp.Put(110.0), 0.0, 100.0, 0.3, above=90.0, elapsed=1), 10, -1),
    (monthly(jp.Put(110.0), 0.0, 100.0, 0.3, "in", above=90.0, rebate=3.0), 3, 0),
    (monthly(jp.Call(90.0), 1.0, 100.0, 0.3, elapsed=2, rebate=2.0), 2, 0),
    (monthly(jp.Call(90.0), 1.0, 100.0, 0.3, triggered=True, rebate=2.0), 0, 0),
    (
        monthly(jp.Call(0.0), 1.0, 100.0, 0.3, "in", triggered=True),
        100 * np.exp(-0.01),
        np.exp(-0.01),
    ),
    (monthly(jp.Cash(1.0), 1.0, 100.0, 0.3, months=13), DISCOUNT, 0),
]
CASES = NOISY + [case for case, *_ in SETTLED]
TERMS = reference.stack([option.terms() for option, _ in CASES])
MARKETS = reference.stack([market for _, market in CASES])
METHOD = Quadrature(fixings=16, states=2, nodes=384)


def test_edge_cases_against_panels():
    result = jp.evaluate(TERMS, MARKETS, METHOD)
    assert not result.status.any()
    for (option, market), value, error in zip(NOISY, result.value, result.error, strict=False):
        clock = option.trigger
        needed, counted = max(round(12 * float(clock.window)), 1), round(12 * float(clock.elapsed))
        expected = by_panels(
            option,
            market,
            [float(option.maturity) - k / 12 for k in range(12) if option.maturity > k / 12 + 1e-9],
            lambda flags, n=needed, past=counted: sum(((1,) * past + flags)[-n:]) == n,
            lambda time, c=clock: (float(c.below or 0), float(c.above or np.inf)),
            2,
        )
        assert abs(value - expected) <= error + 1e-11 * market.spot, option


@pytest.mark.slow
@pytest.mark.reference
def test_greeks_match_bumps_and_settled_cases_their_formulas():
    greeks = jp.greeks(TERMS, MARKETS, METHOD)
    _, prices, deltas = zip(*SETTLED, strict=True)
    np.testing.assert_allclose(greeks.price[len(NOISY) :], prices, atol=1e-9)
    np.testing.assert_allclose(greeks.delta[len(NOISY) :], deltas, atol=1e-9)
    smooth = np.array([0, 2, 3, 4, 5, 6, 7])

    def bumped(name, size):
        node = TERMS if name == "maturity" else MARKETS
        moved = node.altered(**{name: abs(getattr(node, name) + size)})
        inputs = (moved, MARKETS) if node is TERMS else (TERMS, moved)
        return jp.evaluate(*inputs, METHOD).value

    step = 1e-4 * MARKETS.spot
    up, down = bumped("spot", step), bumped("spot", -step)
    expected = {
        "delta": (up - down) / (2 * step),
        "gamma": (up + down - 2 * greeks.price) / step**2,
        "vega": (bumped("vol", 1e-5) - bumped("vol", -1e-5)) / 2e-5,
        "rho": (bumped("rate", 1e-5) - bumped("rate", -1e-5)) / 2e-5,
        "theta": (bumped("maturity", -1e-7) - greeks.price) / 1e-7,
    }
    for name, slopes in expected.items():
        np.testing.assert_allclose(
            getattr(greeks, name)[smooth], slopes[smooth], 1e-3, err_msg=name
        )


def test_too_few_nodes_or_states_are_reported():
    with pytest.raises(ValueError, match="needs 2 states here, and states=1 is too few"):
        jp.price(TERMS, MARKETS, METHOD.replace(states=1))
    starved = Quadrature(fixings=8, states=1, nodes=32)
    result = jax.jit(lambda terms: jp.evaluate(terms, MARKETS, starved))(TERMS)
    assert result.status[0] == jp.Status.OUT_OF_RANGE
    assert np.isnan(result.value[0])
    miss = abs(result.value[3] - jp.price(TERMS, MARKETS, METHOD)[3])
    assert result.status[3] == jp.Status.INACCURATE
    assert 0 < miss < result.error[3]


def test_spots_far_apart_share_solves_in_any_layout():
    spots = np.array([140.0, 60.0, 100.0, 99.0, 1e4, 101.0, 1.0, 109.0])
    strikes = np.array([95.0, 105.0])
    option, market = monthly(jp.Call(strikes), 1.0, 100.0, 0.05)
    grid = jp.price(option, market.replace(spot=spots[:, None]), METHOD)
    singles = [monthly(jp.Call(k), 1.0, s, 0.05, above=110.0) for s in spots for k in strikes]
    singles.append(singles[0])  # The batch size that is already compiled.
    terms, markets = zip(*[(o.terms(), m) for o, m in singles], strict=True)
    expected = jp.price(reference.stack(terms), reference.stack(markets), METHOD)
    np.testing.assert_allclose(grid.ravel(), expected[:-1], atol=1e-9)


def test_the_price_is_the_mean_of_tomorrows_after_advance():
    trigger = jp.ParAsian(4 * DAY, 3 * DAY, below=99.0, monitoring=DAY)
    option = jp.Option(jp.Call(98.0), 30.4 * DAY, knock_out=trigger, rebate=1, rebate_at="maturity")
    time, deviation = 0.4 * DAY, 0.25 * np.sqrt(0.4 * DAY)
    mean = np.log(100) + 0.03 * time - deviation**2 / 2
    points, weights = np.polynomial.legendre.leggauss(32)
    edges = np.array([-8, (np.log(99) - mean) / deviation, 8])
    half = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + half * (1 + points)).ravel()
    closes = np.exp(mean + deviation * z)
    tomorrow = jp.price(jp.advance(option, closes[:, None]), MARKET.replace(spot=closes))
    expected = np.exp(-0.04 * time) * ((half * weights).ravel() * norm.pdf(z)) @ tomorrow
    assert jp.price(option, MARKET) == pytest.approx(float(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("trigger", "changes", "message"),
    [
        (jp.MovingWindow(20, 30, above=130.0, monitoring=DAY), {}, "more than 12 fixings"),
        (jp.Touch(above=130.0, monitoring=1e-7), {}, "fixings here, and its limit is"),
        (
            jp.Touch(above=130.0, monitoring=DAY),
            {"dividends": jp.Dividends([0.5], [1])},
            "dividends",
        ),
        (jp.Touch(above=130.0, monitoring=DAY), {"vol": jp.LocalVol([0], [1], [[1]])}, "local vol"),
    ],
)
def test_refusals(trigger, changes, message):
    with pytest.raises(ValueError, match=message):
        jp.price(knock_out(trigger), MARKET.replace(**changes), Quadrature())


def test_no_spots_give_no_prices():
    option = knock_out(jp.Touch(above=130.0, monitoring=DAY))
    assert jp.price(option, MARKET.replace(spot=[])).shape == (0,)


def test_sizes_are_read_under_grad_and_are_the_usual_ones_under_jit():
    option = knock_out(jp.Parisian(21 * DAY, above=130.0, monitoring=DAY))
    found = []

    def note_sizes(option):
        found.append(Quadrature().sized(option.terms(), MARKET))
        return option.maturity

    jax.grad(note_sizes)(option)
    jax.jit(note_sizes)(option)
    assert [(x.fixings, x.states) for x in found] == [(256, 24), (2048, 128)]


class TestQuadrature(Conformance):
    method = Quadrature()
    option = knock_out(jp.Parisian(0.125, above=110.0, monitoring=0.0625))
    refuses = knock_out(jp.Touch(above=125.0))
    accuracy, delta_accuracy = 1e-7, 1e-6

    @property
    def truth(self):
        times = list(np.arange(1, 13) / 16)
        clock = (lambda flags: sum(flags) == 2), (lambda time: (0.0, 110.0)), 2
        return [
            by_panels(self.option, MARKET.replace(spot=spot), times, *clock)
            for spot in self.market.spot
        ]
