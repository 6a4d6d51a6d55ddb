"""The trees against the papers' tables and the converged values, at the orders that they state."""

import functools

import numpy as np
import pytest
import reference

import jaxparis as jp
from jaxparis import methods

STEPS = (100, 200, 400, 800, 1600)
# Each table's rows for those steps, and how many units of its last digit the coarse rows miss by.
PRINTED = {
    "1": ([[211, 281], [218, 279], [218, 280], [216, 279], [215, 280]], 0.6),
    "2": ([[138, 465], [139, 474], [133, 470], [131, 473], [131, 473]], 5.2),
    "3": ([[192, 235, 289], [190, 235, 289], [190, 235, 289], [189, 234, 289], [189, 234, 289]], 1),
    "4": (
        [[391, 328, 256], [384, 323, 257], [390, 325, 255], [388, 323, 255], [387, 324, 255]],
        1.5,
    ),
    "5": (
        [[422, 374, 319], [417, 371, 316], [415, 369, 315], [414, 369, 314], [414, 368, 314]],
        1.5,
    ),
}


@functools.cache
def batch(*prefixes, clock=None):
    rows = [row for row in reference.rows("papers") if row["id"].startswith(prefixes)]
    rows = [r for r in rows if clock is None or (r["clock"] == clock and "exercise" not in r)]
    (found,) = reference.batches(rows)
    return found


def order(method, some, steps):
    """The fitted order of the mean relative error, and that error at the most steps."""
    expected = some.column("expected_price")
    errors = abs(method.by_steps(some.terms, some.market, steps) / expected - 1).mean(1)
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0], errors[-1]


@pytest.mark.parametrize("tables", ["12", "3", "4", "5"])
def test_gaudenzi_zanette_reproduces_its_tables(tables):
    some = batch(*(f"gaudenzi-zanette-{table}" for table in tables))
    method = methods.GaudenziZanette(1600)
    values = np.asarray(method.by_steps(some.terms, some.market, STEPS))
    for table, found in zip(tables, np.split(values, len(tables), axis=1), strict=True):
        printed, coarse_miss = PRINTED[table]
        miss = abs(found * (1e7 if table == "2" else 1e6) - printed)
        assert miss[-1].max() <= 1.5
        assert miss.max() <= coarse_miss
    assert order(method, some, STEPS)[0] > 0.8


@pytest.mark.parametrize(
    ("method", "prefixes", "accuracy"),
    [
        (methods.GaudenziZanette, ("gaudenzi-zanette-1-5d", "dassios-lim-2-s80-1m"), 1e-3),
        (methods.GaudenziZanette, ("gaudenzi-zanette-5-15d",), 3e-4),
        (methods.LiZhao, ("gaudenzi-zanette-li",), 1e-3),
        (methods.Costabile, ("tung-simulated-parisian-s95",), 1e-2),
    ],
)
def test_ten_thousand_steps_are_finite_and_within_their_error(method, prefixes, accuracy):
    some = batch(*prefixes)
    result, expected = jp.evaluate(*some[1:], method(10_000)), some.column("expected_price")
    np.testing.assert_allclose(result.value, expected, rtol=accuracy)
    assert np.all(abs(result.value - expected) <= result.error)
    assert np.all(result.error < 10 * accuracy * expected)


@pytest.mark.parametrize(
    ("method", "clock", "steps", "least_order", "accuracy"),
    [
        (methods.LiZhao(2000), "parasian", STEPS, 0.85, 1e-3),
        (methods.Tung(400), "parisian", (50, 100, 200, 400), 0.4, 3e-2),
        (methods.Tung(400), "parasian", (50, 100, 200, 400), 0.4, 3e-2),
    ],
)
def test_converges_at_its_order(method, clock, steps, least_order, accuracy):
    prefixes = ("tung-4",) if method.name == "Tung" else ("tung", "gaudenzi")
    fitted, error = order(method, batch(*prefixes, clock=clock), steps)
    assert fitted > least_order
    assert error < accuracy


def test_li_zhao_reproduces_its_printed_column():
    some = batch("tung", "gaudenzi", clock="parasian")
    values = methods.LiZhao(2000).by_steps(some.terms, some.market, (100, 500, 1000, 1500, 2000))
    (column,) = [i for i, row in enumerate(some.rows) if row["id"].endswith("li-zhao")]
    assert abs(values[0, column] - 1.0157) < 4e-4
    np.testing.assert_allclose(values[1:, column], [0.9154, 0.9039, 0.9112, 0.9065], atol=5e-5)


def test_costabile_saws_under_a_curve_of_order_one_half():
    some, steps = batch("tung", "gaudenzi", clock="parisian"), np.arange(100, 1601, 250)
    values = methods.Costabile(1600).by_steps(some.terms, some.market, steps)
    errors = abs(values / some.column("expected_price") - 1).mean(1)
    assert np.all(errors * np.sqrt(steps) < 1.5)


def test_boyle_and_lau_steps_give_first_order():
    """A one-touch needs a level just beyond the barrier, and Costabile's count one just inside."""
    some = batch("tung-simulated-parisian-s95")
    option, market = reference.option(some.rows[0]), reference.market(some.rows[0])
    steps = np.array([methods.boyle_lau_steps(option, market, n) for n in (1, 22, 300, 600, 1300)])
    assert steps.tolist() == [21, 85, 342, 769, 1368]
    # A window of 0 is a one-touch. The rows are for n steps, and then for n + 1.
    both = option.replace(knock_out=option.trigger.replace(window=[0, 1 / 12]))
    values = methods.Costabile(1400).by_steps(both, market, np.append(steps, steps + 1))
    assert np.all(steps * abs(values[:5, 0] - 5.996842) < 5)  # Reiner and Rubinstein's formula.
    assert np.all(steps * abs(values[5:, 1] - some.column("expected_price")) < 40)


def test_delta_converges_to_the_tables_and_does_not_saw():
    some = batch("avellaneda-wu-1", clock="parisian")
    # The spots are a seventh of a cell apart, so a saw-tooth would fill the third differences.
    market = some.market.altered(spot=some.market.spot * np.linspace(1, 1.012, 19)[:, None])
    delta = jp.greeks(some.terms, market, methods.GaudenziZanette(1600), ["delta"]).delta
    np.testing.assert_allclose(delta[0], some.column("expected_delta"), atol=6e-4)
    assert abs(np.diff(delta, 3, axis=0)).max() < 0.05 * abs(np.diff(delta, axis=0)).min()
