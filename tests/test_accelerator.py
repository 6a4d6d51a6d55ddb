"""The shapes for an accelerator, held on a CPU. `Conformance` compares each method's values."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from accelerator_shape import has_inner_condition, iterations, steps_and_matrices, tuned_for_gpu

import jaxparis as jp
from jaxparis.execution import tuning
from jaxparis.methods.induction.base import Induction
from jaxparis.pricing import evaluate_kernel, prepare

pytestmark = pytest.mark.slow

DAY = 1 / 252
VOLS = np.linspace(0.2, 0.4, 8)
FLAT = jp.BlackScholes(100.0, VOLS, 0.04, 0.01)
PAYING = FLAT.replace(dividends=jp.Dividends([0.25, 0.75], [1.0, 1.0]))
HESTON = jp.Heston(100.0, VOLS[:2] ** 2, 0.04, 2.0, 0.5, -0.7, 0.04)
KOU = jp.Kou(100.0, 0.04, vol=VOLS, jump_rate=1.0, up_probability=0.3, up_mean=0.1, down_mean=0.1)
DAILY = jp.Parisian(10 * DAY, below=90.0, monitoring=DAY)
CONTINUOUS = jp.Parisian(0.05, below=90.0)
WINDOW = jp.MovingWindow(20, 30, above=130.0, monitoring=DAY)


def put(trigger, exercise="european"):
    return jp.Option(jp.Put(100.0), 1.0, knock_out=trigger, exercise=exercise)


ONE_YEAR = {
    "Laplace": (put(jp.Parisian(0.05, below=90.0)), FLAT),
    "IntegralEquation": (put(None, "american"), FLAT),
    "Quadrature": (put(DAILY), FLAT),
    "Quadrature Heston": (put(DAILY), HESTON),
    "FiniteDifference Parisian": (put(jp.Parisian(0.05, below=90.0), "american"), PAYING),
    "FiniteDifference ParAsian": (put(jp.ParAsian(0.05, below=90.0), "american"), PAYING),
    "FiniteDifference daily": (put(DAILY, "american"), PAYING),
    "Fourier": (put(None), HESTON),
    "MarkovChain Parisian": (put(jp.Parisian(0.05, below=90.0)), HESTON.replace(variance=0.04)),
    "MarkovChain ParAsian": (put(jp.ParAsian(0.05, below=90.0), "american"), HESTON),
    "MarkovChain daily": (put(DAILY, "american"), KOU.replace(vol=0.2)),
    "ConvertibleGrid": (jp.ConvertibleBond(100, 1.0, 1, jp.IssuerCall(100, WINDOW)), FLAT),
    "MonteCarlo": (put(jp.AnyOf(CONTINUOUS, jp.Touch(above=130.0))), FLAT.replace(vol=VOLS[:2])),
}


@pytest.mark.parametrize("name", ONE_YEAR)
def test_a_year_takes_few_steps_in_sequence(name):
    contract, market = ONE_YEAR[name]
    with tuned_for_gpu():
        terms, method = prepare(contract, market, None)
        program = evaluate_kernel.trace(method, terms, market).jaxpr.jaxpr
    assert method.name == name.split()[0]
    if isinstance(method, Induction):
        field = "vol" if market.variance_process is None else "variance"
        first = market.replace(**{field: np.ravel(getattr(market, field))[0]})
        steps, matrices = jax.jit(steps_and_matrices)(method, terms, first)
        assert 0 < steps <= 5000 and matrices <= 16
    else:
        assert 0 < iterations(program) <= 20_000
    # A contour, which a Heston vanilla takes too, has a few long passes and stops once settled.
    assert name in ("Laplace", "Fourier") or not has_inner_condition(program)


@pytest.mark.parametrize("trigger", [DAILY, CONTINUOUS])
def test_the_steps_recover_their_length_after_a_date_between_two_ticks(trigger):
    plain = FLAT.replace(vol=0.2)
    counts = []
    for market in (plain, plain.replace(dividends=jp.Dividends([0.7501], [1.0]))):
        terms, method = prepare(put(trigger, "american"), market, None)
        counts.append(np.array(jax.jit(steps_and_matrices)(method, terms, market)))
    assert np.all(counts[1] - counts[0] <= [8, 4])


@pytest.mark.parametrize(
    "monitoring", [DAY, jp.Fixings([day / 365 for day in range(1, 362) if day % 7 < 5])]
)
def test_closes_seldom_need_new_matrices(monitoring):
    market = KOU.replace(vol=0.2)
    option = put(DAILY.replace(monitoring=monitoring)).replace(maturity=0.99)
    terms, method = prepare(option, market, None)
    assert 0 < jax.jit(steps_and_matrices)(method, terms, market)[1] <= 4


def test_a_hedge_has_the_same_profits_and_gradient_and_lowers_for_cuda():
    def profits(cost):
        option = put(jp.Parisian(2 / 12, below=90.0, monitoring=1 / 12))
        market = FLAT.replace(vol=VOLS[:2])
        return jp.hedge(option, market, paths=256, rebalances=6, cost=cost).pnl

    def with_slopes():
        return jax.jit(lambda cost: jax.jvp(profits, (cost,), (1.0,)))

    with tuned_for_gpu():
        found = with_slopes()(0.01)
        exported = jax.export.export(with_slopes(), platforms=["cuda"])(0.01)
    assert "callback" not in exported.mlir_module()
    np.testing.assert_allclose(found, with_slopes()(0.01), atol=1e-4)


def gradient_of_windows(vols):
    option = put(jp.MovingWindow(6, 12, below=90.0, monitoring=DAY))
    return jax.grad(lambda x: jp.price(option, FLAT.replace(vol=x)).sum())(vols)


def hedges(vols):
    option = put(jp.Parisian(0.05, below=90.0))
    return jp.hedge(option, FLAT.replace(vol=vols), paths=100_000).pnl.std(-1)


def curvature_of_formulas(vols):
    spots = np.linspace(80, 120, 2**16)[:, None]

    def total(vols):
        return jp.price(put(CONTINUOUS), FLAT.replace(spot=spots, vol=vols + spots / 1e3)).sum()

    return jax.jvp(jax.grad(total), (vols,), (vols,))


def curvature_of_transforms(vols):
    def total(vols):
        market = HESTON.replace(variance=np.linspace(0.5, 2, 2**14)[:, None] * vols**2)
        return jp.price(put(None), market).sum()

    return jax.jvp(jax.grad(total), (vols,), (vols,))


def largest_quadrature(vols):
    method = jp.methods.Quadrature(fixings=2**16, states=2**12, nodes=1024)
    return jp.price(put(DAILY), FLAT.replace(vol=vols), method)


def longest_grid(vols):
    option, method = put(CONTINUOUS, "american"), jp.methods.FiniteDifference(1024, 4096, 1024)
    return jp.price(option, FLAT.replace(vol=vols), method)


def largest_chain(vols):
    method = jp.methods.MarkovChain(nodes=192, variances=32, steps=512, clock_steps=52)
    return jp.price(put(CONTINUOUS, "american"), HESTON.replace(variance=vols**2), method)


def test_a_contract_that_alone_would_pass_the_budget_is_refused():
    method = jp.methods.MarkovChain(nodes=192, variances=48, steps=512, clock_steps=512)
    with tuned_for_gpu(), pytest.raises(ValueError, match=r"budget on this device is 8\.6 GB"):
        prepare(put(CONTINUOUS, "american"), HESTON, method)


def simulations(vols):
    return jp.price(put(WINDOW), FLAT.replace(vol=vols), jp.methods.MonteCarlo(2**26))


@pytest.mark.parametrize(
    "work",
    [
        gradient_of_windows,
        hedges,
        curvature_of_formulas,
        curvature_of_transforms,
        largest_quadrature,
        longest_grid,
        largest_chain,
        simulations,
    ],
)
def test_the_memory_plan_stays_within_the_budget(work):
    with tuned_for_gpu():
        plan = jax.jit(work).lower(np.linspace(0.2, 0.4, 256)).compile().memory_analysis()
    assert 2**24 < plan.temp_size_in_bytes <= tuning.memory_budget()


def test_an_unknown_shape_is_refused(monkeypatch):
    monkeypatch.setenv("JAXPARIS_TUNE_FOR", "tpu")
    with pytest.raises(ValueError, match="must be cpu or gpu"):
        tuning.for_accelerator()


def test_the_accelerator_check_runs_on_a_cpu():
    script = Path(__file__).parents[1] / "benchmarks" / "run.py"
    printed = subprocess.check_output(
        [sys.executable, script, "accelerator", "ClosedForm"], text=True
    )
    assert printed.splitlines()[-1].split()[:2] == ["ClosedForm", "ok"]
