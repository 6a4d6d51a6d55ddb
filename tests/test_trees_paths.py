"""Each tree and count against the enumeration of every path."""

import numpy as np
import pytest
import trees_paths as paths
from reference import stack
from trees_paths import MATURITY, RATE, VOL, YIELD, cases, run_lengths

import jaxparis as jp
from jaxparis import methods

STEPS = 12
EVEN_LEVELS = (-14, -4, -2, 0, 2, 4, 14)
WINDOWS = (0, 0.4, 1, 2.7, 4.2, 7.6, 11.3, 12, 12.5)
EXERCISES = ("european", "american")


def check(method, some, clock, enumerated, spacing, exercise="european", **watch):
    terms = stack([case.option(clock, method.steps, exercise, **watch).terms() for case in some])
    found = jp.price(terms, stack([case.market(spacing(case)) for case in some]), method)
    for case, value in zip(some, np.asarray(found), strict=True):
        assert value == pytest.approx(max(enumerated(case), 0), abs=1e-11, rel=1e-12), case


def check_binomial(method, some, clock, rules, exercise="european"):
    """`rules(case, levels)` gives the firing nodes of one or more counts, each with its share."""
    spacing = VOL * np.sqrt(MATURITY / method.steps)

    def from_level(case, start):
        moves = paths.walks((-1, 1), method.steps)
        table = case.price(start + np.arange(-method.steps, method.steps + 1), spacing)
        prices = table[moves + method.steps]
        chances = paths.binomial_chances(case.side, method.steps)
        return sum(
            share * paths.value(case, prices, fires, chances, exercise == "american")
            for share, fires in rules(case, start + moves)
        )

    def enumerated(case):
        if case.level % 2 == 0 or not isinstance(method, methods.GaudenziZanette | methods.LiZhao):
            return from_level(case, case.level)
        roots = 2 * (case.level // 2 + np.arange(-1, 3))
        roots = roots[roots * case.level >= 0]
        moneyness = case.price(roots, spacing) / case.price(case.level, spacing) - 1
        values = [from_level(case, root) for root in roots]
        return np.polyfit(moneyness, values, len(roots) - 1)[-1]

    check(method, some, clock, enumerated, lambda case: spacing, exercise)


def touches(case, levels):
    return [(1, levels >= 0)]


def first_run(beyond):
    return np.logical_and.accumulate(beyond, axis=1)


def grown_cases(exercise):
    knocks = (True,) if exercise == "american" else (True, False)
    between = cases((-4.6, -0.7, 0.5, 3.1), (0, 4.2), knocks)
    return cases(EVEN_LEVELS, WINDOWS, knocks) + between


@pytest.mark.parametrize("exercise", EXERCISES)
def test_gaudenzi_zanette_counts_the_nodes_of_a_run_strictly_beyond(exercise):
    def rules(case, levels):
        if case.window == 0:
            return touches(case, levels)
        windows = np.array([case.window, case.left(jp.Parisian)])
        needed = np.floor(windows) + 1 if exercise == "european" else np.floor(windows + 0.5)
        fresh, running = np.where(windows > STEPS, np.inf, np.maximum(needed, 1))
        return [(1, run_lengths(levels > 0) >= np.where(first_run(levels > 0), running, fresh))]

    method = methods.GaudenziZanette(STEPS)
    check_binomial(method, grown_cases(exercise), jp.Parisian, rules, exercise)


@pytest.mark.parametrize("exercise", EXERCISES)
def test_gaudenzi_zanette_takes_the_mean_of_two_counts_of_all_nodes(exercise):
    def rules(case, levels):
        if case.window == 0:
            return touches(case, levels)
        left = case.left(jp.ParAsian)
        allowed = STEPS + 1 if left > STEPS else max(left - (exercise == "american"), 1e-9)
        whole, fraction = divmod(allowed, 1)
        return [
            (share / 2, nodes > limit)
            for nodes in ((levels >= 0).cumsum(1), (levels > 0).cumsum(1))
            for share, limit in ((1 - fraction, whole), (fraction, whole + 1))
        ]

    method = methods.GaudenziZanette(STEPS)
    check_binomial(method, grown_cases(exercise), jp.ParAsian, rules, exercise)


def test_li_zhao_counts_steps():
    def rules(case, levels):
        if case.window == 0:
            return touches(case, levels)
        beyond = np.pad(levels[:, 1:] + levels[:, :-1] > 0, ((0, 0), (1, 0)))
        return [(1, beyond.cumsum(1) >= case.left(jp.ParAsian))]

    check_binomial(methods.LiZhao(STEPS), grown_cases("european"), jp.ParAsian, rules)


def test_costabile_counts_the_steps_of_a_run_on_or_beyond():
    def rules(case, levels):
        window = np.where(first_run(levels >= 0), case.left(jp.Parisian), case.window)
        return [(1, run_lengths(levels >= 0) - 1 >= window)]

    some = cases((-15, -4, -3, -1, 0, 1, 2, 15), (0, 0.4, 2, 2.7, 7.6, 12.3, 13, 13.5))
    check_binomial(methods.Costabile(13), some, jp.Parisian, rules)


@pytest.mark.parametrize(
    ("method", "exercise"),
    [
        (methods.CoxRossRubinstein(13), "european"),
        (methods.CoxRossRubinstein(14), "american"),
        (methods.Reflection(13), "european"),
        (methods.ForwardTracking(14), "european"),
    ],
)
def test_one_touch(method, exercise):
    some = cases((-20, -14, -13, -5, -4, -2, -1), (0, 0))
    check_binomial(method, some, jp.Touch, touches, exercise)


TRINOMIAL_STEPS, STRETCH = 8, 1.15
DT = MATURITY / TRINOMIAL_STEPS
SPACING = STRETCH * VOL * np.sqrt(DT)
DRIFT = RATE - YIELD - VOL**2 / 2


def trinomial_value(case, rule, american):
    levels = case.level + paths.walks((-1, 0, 1), TRINOMIAL_STEPS)
    outer, lean = 1 / (2 * STRETCH**2), case.side * DRIFT * np.sqrt(DT) / (2 * STRETCH * VOL)
    chances = np.array([outer - lean, 1 - 2 * outer, outer + lean])
    return paths.value(case, case.price(levels, SPACING), rule(levels), chances, american)


def counts_fire(clock, beyond, needed, left):
    if clock is jp.ParAsian:
        return beyond.cumsum(1) >= left
    return run_lengths(beyond) >= np.where(first_run(beyond), left, needed)


@pytest.mark.parametrize(
    ("clock", "rounding", "exercise"),
    [(jp.Parisian, "down", "american"), (jp.ParAsian, "up", "european")],
)
def test_tung_counts_the_later_nodes_on_or_beyond(clock, rounding, exercise):
    def enumerated(case):
        windows = np.array([case.window, case.left(clock)])
        whole = np.maximum(np.floor(windows) if rounding == "down" else np.ceil(windows), 1)
        needed, left = np.where(windows > TRINOMIAL_STEPS, np.inf, whole)

        def rule(levels):
            return np.pad(counts_fire(clock, levels[:, 1:] >= 0, needed, left), ((0, 0), (1, 0)))

        return trinomial_value(case, rule, exercise == "american")

    some = cases((-4, -2, -1, 1, 2, 5), (0, 0.4, 2, 3.6, 8, 8.5))
    method = methods.Tung(TRINOMIAL_STEPS, rounding)
    check(method, some, clock, enumerated, lambda case: SPACING, exercise)


@pytest.mark.parametrize(
    ("clock", "exercise"), [(jp.Parisian, "european"), (jp.ParAsian, "american")]
)
def test_tung_counts_fixings(clock, exercise):
    def enumerated(case):
        def rule(levels):
            fires, needed = np.zeros(levels.shape, bool), np.ceil(case.window / 2)
            left = needed - case.elapsed // 2
            fires[:, 2::2] = counts_fire(clock, levels[:, 2::2] >= 0, needed, left)
            return fires

        return trinomial_value(case, rule, exercise == "american")

    some = cases((-3.5, -1.5, -0.5, 0.5, 2.5), (1, 4, 5.5, 8, 10))
    method = methods.Tung(TRINOMIAL_STEPS)
    check(method, some, clock, enumerated, lambda case: SPACING, exercise, monitoring=2 * DT)


@pytest.mark.parametrize("clock", [jp.Parisian, jp.ParAsian])
def test_tung_corrects_a_fraction_by_the_branches_of_figure_3_2(clock):
    """With one count to go on the barrier, a path lives only by way of the nodes A and D."""
    outer = 1 / (2 * STRETCH**2)

    def enumerated(case):
        levels = case.level + paths.walks((-1, 0, 1), TRINOMIAL_STEPS)
        beyond, moves = np.pad(levels[:, 1:] >= 0, ((0, 0), (1, 0))), np.diff(levels)
        counts = run_lengths(beyond) if clock is jp.Parisian else beyond.cumsum(1)
        needed = np.ceil(case.window)
        part = (case.window - needed + 1) * DT
        lean = case.side * DRIFT / (2 * STRETCH * VOL)
        to_d = np.exp(-case.side * STRETCH * VOL * (np.sqrt(DT) - np.sqrt(part)))
        to_e = np.exp(case.side * STRETCH * VOL * (np.sqrt(DT) + np.sqrt(part)))
        with np.errstate(invalid="ignore"):
            p_1 = (np.exp((RATE - YIELD) * (DT - part)) - to_e) / (to_d - to_e)
        chances = np.where(moves == 0, 1 - 2 * outer, outer + moves * lean * np.sqrt(DT))
        corrected = (levels[:, :-1] == 0) & (counts[:, :-1] == needed - 1) & (moves == -1)
        chances = np.where(corrected, (outer - lean * np.sqrt(part)) * p_1, chances)
        gains = case.payoff.sign * (case.price(levels[:, -1], SPACING) - case.payoff.strike)
        alive = counts.max(1) < needed
        return np.exp(-RATE * MATURITY) * chances.prod(1) @ (alive * np.maximum(gains, 0))

    some = [
        case._replace(payoff=payoff, rebate=0.0, elapsed=0.0)
        for case in cases((-2, -1, 1), (1.3, 2, 3.8), knocks=(False,))
        for payoff in (jp.Call(91.0), jp.Put(112.0))
    ]
    check(methods.Tung(TRINOMIAL_STEPS), some, clock, enumerated, lambda case: SPACING)
