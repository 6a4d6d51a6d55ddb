"""Notes, faders, step options and a user's own contract, against independent values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_samples import MODELS
from product_samples import DAY, counted_of, market_of, note_of, rows

import jaxparis as jp
from jaxparis.program import HOLDER, End, Pay, Tally, number

MARKET = jp.BlackScholes(100.0, 0.25, 0.03, 0.01)
SKEW = jp.VolSurface([0.25, 1.0], [70, 100, 130], [[0.33, 0.24, 0.2], [0.3, 0.24, 0.21]])
DAYS, EVERY = 63, 21
LIFE, DATES = DAYS * DAY, np.arange(EVERY, DAYS + 1, EVERY)
CALL_LEVELS = [104.0, 102.0, 100.0]
PHOENIX = jp.Autocallable(
    100.0,
    DATES * DAY,
    CALL_LEVELS,
    coupons=2.0,
    coupon_levels=96.0,
    memory=True,
    knock_in=jp.Parisian(3 * DAY, below=90.0, monitoring=DAY),
    strike=100.0,
)
FADER = jp.Fader(jp.Call(95.0), LIFE, below=94.0, above=108.0, monitoring=DAY)
STEP = jp.StepOption(jp.Put(105.0), LIFE, 12.0, below=95.0, monitoring=DAY)
EARN_OUT = jp.Option(
    jp.Cash(0.0),
    LIFE,
    knock_out=jp.Parisian(3 * DAY, above=105.0, monitoring=DAY),
    rebate=jp.Call(0.0),
)


class Accumulator(jp.Product):
    strike: float = number()
    maturity: float = number(date=True)
    knock_out: jp.Parisian

    def levels(self, time):
        return [self.strike]

    def at_fixing(self, now):
        shares = jnp.where(now.prices < self.strike, 2.0, 1.0)
        return [End(0.0, clock="knock_out"), Pay(shares * (now.prices - self.strike))]


ACCUMULATOR = Accumulator(95.0, LIFE, EARN_OUT.knock_out)


def three_in_a_row(is_beyond):
    """Whether that has happened by each close."""
    padded = np.pad(is_beyond, ((0, 0), (2, 0)))
    return np.maximum.accumulate(padded[:, 2:] & padded[:, 1:-1] & padded[:, :-2], 1)


def phoenix_flows(closes):
    flows, is_alive, owed = np.zeros_like(closes), np.ones(len(closes), bool), 0.0
    for day, level in zip(DATES - 1, CALL_LEVELS, strict=True):
        earns, is_called = closes[:, day] >= 96, closes[:, day] >= level
        flows[:, day] = is_alive * (earns * (owed + 2) + is_called * 100)
        owed, is_alive = ~earns * (owed + 2), is_alive & ~is_called
    is_in = three_in_a_row(closes <= 90)[:, -1]
    flows[:, -1] += is_alive * np.where(is_in, np.minimum(closes[:, -1], 100), 100)
    return flows


def at_maturity(amounts):
    return np.pad(amounts[:, None], ((0, 0), (DAYS - 1, 0)))


def fader_flows(closes):
    share = ((closes > 94) & (closes < 108)).mean(1)
    return at_maturity(share * np.maximum(closes[:, -1] - 95, 0))


def step_flows(closes):
    left = np.exp(-12 * DAY * (closes <= 95).sum(1))
    return at_maturity(left * np.maximum(105 - closes[:, -1], 0))


def earn_out_flows(closes):
    return closes * np.diff(1.0 * three_in_a_row(closes >= 105), prepend=0)


def accumulator_flows(closes):
    return ~three_in_a_row(closes >= 105) * np.where(closes < 95, 2, 1) * (closes - 95)


WORDS = {
    "phoenix": (PHOENIX, phoenix_flows),
    "fader": (FADER, fader_flows),
    "step": (STEP, step_flows),
    "earn-out": (EARN_OUT, earn_out_flows),
    "accumulator": (ACCUMULATOR, accumulator_flows),
}
MARKETS = {"flat": MARKET, "surface": MARKET.replace(vol=SKEW)}
MARKETS |= {name: MODELS[name] for name in ("merton", "heston")}
TIMES = np.arange(1, DAYS + 1) * DAY


def paths_of(market, count):
    return np.asarray(jp.simulate(market, TIMES, paths=count, step=DAY / 4).spot)


@pytest.mark.slow
@pytest.mark.reference
@pytest.mark.parametrize(("name", "build"), [("autocallables", note_of), ("counted", counted_of)])
def test_references(name, build):
    for row in rows(name):
        found = jp.evaluate(build(row), market_of(row))
        assert found.status == 0
        assert found.value == pytest.approx(row["expected_price"], abs=1e-4), row["id"]


@pytest.mark.slow
@pytest.mark.reference
@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("flat", WORDS),
        ("surface", ["phoenix"]),
        ("merton", ["fader"]),
        ("heston", ["step"]),
        *(pytest.param(x, WORDS, marks=pytest.mark.wide) for x in ("surface", "merton", "heston")),
    ],
)
def test_each_agrees_with_the_words_of_its_term_sheet(model, names):
    closes = paths_of(MARKETS[model], 100_000)
    for name in names:
        contract, flows = WORDS[name]
        values = flows(closes) @ np.exp(-0.03 * TIMES)
        found = jp.evaluate(contract, MARKETS[model])
        assert found.status == 0, name
        assert abs(found.value - values.mean()) < 4 * values.std() / len(values) ** 0.5, name


@pytest.mark.slow
def test_chances_are_those_of_paths():
    closes, found = paths_of(MARKET, 100_000), jp.chances(PHOENIX, MARKET)
    called = np.maximum.accumulate(closes[:, DATES - 1] >= CALL_LEVELS, 1)
    days = np.where(called.any(1), DATES[called.argmax(1)], DAYS)
    is_in = three_in_a_row(closes <= 90)[np.arange(len(days)), days - 1]
    np.testing.assert_allclose(found.call, np.diff(called.mean(0), prepend=0), atol=0.006)
    assert found.knock_in == pytest.approx(is_in.mean(), abs=0.006)
    assert found.expected_life == pytest.approx(days.mean() * DAY, abs=0.001)


@pytest.mark.slow
def test_a_note_without_calls_is_a_bond_less_a_put():
    note = jp.Autocallable(100, DATES * DAY, np.inf, knock_in=PHOENIX.knock_in, strike=100)
    put = jp.Option(jp.Put(100.0), LIFE, knock_in=PHOENIX.knock_in)
    expected = 100 * np.exp(-0.03 * LIFE) - jp.price(put, MARKET)
    assert jp.price(note, MARKET) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_a_continuous_step_option_lies_between_the_vanilla_and_the_barrier():
    call, decays = jp.Call(100.0), np.array([0.0, 1e3, 1e4, 1e5])
    found = jp.evaluate(jp.StepOption(call, 0.5, decays, below=95.0), MARKET)
    assert found.value[0] == pytest.approx(jp.price(jp.Option(call, 0.5), MARKET), abs=1e-5)
    # A fast decay is a barrier that lies further by vol / √(2 decay), to the first order.
    further = jp.Touch(below=95 * np.exp(-0.25 / np.sqrt(2 * decays[1:])))
    barriers = jp.price(jp.Option(call, 0.5, knock_out=further), MARKET)
    np.testing.assert_allclose(found.value[1:], barriers, atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["phoenix", "fader", "step", "accumulator"])
def test_advance_pays_what_the_words_say(name):
    (contract, flows), closes = WORDS[name], paths_of(MARKET, 64)
    midway = jp.advance(contract, closes[:, :30])
    np.testing.assert_allclose(midway.paid, flows(closes)[:, :30].sum(1), atol=1e-9)
    last = jp.advance(midway, closes[:, 30:])
    total = last.paid + jp.price(last, MARKET.replace(spot=closes[:, -1]))
    np.testing.assert_allclose(total, flows(closes).sum(1), atol=1e-7)


@pytest.mark.slow
def test_greeks_are_the_slopes_of_prices_and_solve_finds_par():
    found = jp.greeks(PHOENIX, MARKET)
    for greek, field, step in (("delta", "spot", 0.01), ("vega", "vol", 1e-3)):
        moved = MARKET.replace(**{field: getattr(MARKET, field) + np.array([-step, step])})
        slope = np.diff(jp.price(PHOENIX, moved))[0] / (2 * step)
        assert getattr(found, greek) == pytest.approx(slope, rel=2e-3)
    rate = jp.solve(PHOENIX, MARKET, 102.0, "coupon_rate", bounds=(0, 1)).roots[0]
    assert jp.price(PHOENIX.replace(coupon_rate=rate), MARKET) == pytest.approx(102.0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", WORDS)
def test_a_hedge_is_fair_and_takes_most_of_the_risk(name):
    contract, flows = WORDS[name]
    profits = jp.hedge(contract, MARKET, paths=2048, rebalances=DAYS).pnl
    assert abs(profits.mean()) < 4 * profits.std() / 2048**0.5
    assert profits.std() < 0.5 * flows(paths_of(MARKET, 2048)).sum(1).std()


@pytest.mark.slow
def test_a_right_of_the_holder_is_an_american_put():
    class AmericanPut(jp.Product):
        maturity: float = number(date=True)

        def levels(self, time):
            return [100.0]

        def rights(self, now):
            return [End(100 - now.prices, chooser=HOLDER)]

        def on_date(self, now):
            return [End(jnp.maximum(100 - now.prices, 0))]

    found = jp.evaluate(AmericanPut(1.0), MARKET)
    expected = jp.price(jp.Option(jp.Put(100.0), 1.0, exercise="american"), MARKET)
    assert abs(found.value - expected) < min(2 * found.error, 0.01)


@pytest.mark.parametrize(
    ("hooks", "message"),
    [
        ({}, "Odd has no event"),
        ({"on_date": lambda self, now: Pay(1.0)}, r"Odd\.on_date must return a list"),
        ({"rights": lambda self, now: [Pay(1.0)]}, r"Odd\.rights must return a list of End"),
        ({"on_date": lambda self, now: [End(1.0, clock="ko")]}, "names the clock 'ko'"),
        ({"on_date": lambda self, now: [Tally(add=1.0)]}, "name its field in tally_field"),
        ({"at_fixing": lambda self, now: [Pay(1.0)]}, "needs a trigger with monitoring"),
        ({"on_date": lambda self, now: [Pay(jnp.ones(5))]}, "one number for each price"),
    ],
)
def test_a_malformed_program_is_refused_by_name(hooks, message):
    fields = {"__annotations__": {"maturity": float}, "maturity": number(date=True)}
    with pytest.raises(ValueError, match=message):
        type("Odd", (jp.Product,), fields | hooks)(1.0)


@pytest.mark.slow
def test_a_traced_note_has_the_same_price():
    expected = jp.price(PHOENIX, MARKET)
    assert jax.jit(jp.price)(PHOENIX, MARKET) == pytest.approx(expected, abs=1e-5)
