"""Every public name has an example, every example runs, and a wrong argument fails mypy."""

import doctest
import importlib
import inspect
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jaxparis as jp

ROOT = Path(__file__).parents[1]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("jaxparis/**/*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.parametrize("module", [jp, jp.methods, jp.plot, jp.risk], ids=lambda x: x.__name__)
def test_every_public_name_has_an_example(module):
    """A result is shown in the example of the function that returns it."""
    found = {name: getattr(module, name) for name in module.__all__}
    named = {name: x for name, x in found.items() if callable(x)}
    is_result = {name: inspect.isclass(x) and issubclass(x, tuple) for name, x in named.items()}
    assert not [name for name, x in named.items() if not is_result[name] and ">>>" not in x.__doc__]


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    failed, tried = doctest.testmod(importlib.import_module(name))
    plt.close("all")
    assert tried and not failed


SCRIPT = """
import jax
import numpy as np

import jaxparis as jp

curve = jp.RateCurve([1, 2], [0.03, 0.04])
market = jp.BlackScholes(np.linspace(90, 110, 3), vol=[0.1, 0.2, 0.3], rate=curve)
option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Parisian(0.1, above=120, monitoring=1 / 252))
prices: jax.Array = jp.price(option, market, jp.methods.Quadrature(nodes=512))
spots: jax.Array = market.spot

jp.Call("100")  # type: ignore[arg-type]
jp.Option(100, 1.0)  # type: ignore[arg-type]
jp.Parisian(0.1, over=120)  # type: ignore[call-arg]
jp.BlackScholes(100, vol=curve, rate=0.05)  # type: ignore[arg-type]
jp.price(market, option)  # type: ignore[arg-type]
jp.hedge(option, market, instruments=option)  # type: ignore[arg-type]
jp.methods.Laplace(digits="all")  # type: ignore[arg-type]
"""


@pytest.mark.slow
def test_mypy_refuses_each_wrong_argument_and_nothing_else(monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT)
    (script := tmp_path / "script.py").write_text("# mypy: warn-unused-ignores" + SCRIPT)
    printed, _, status = pytest.importorskip("mypy.api").run([str(script)])
    assert status == 0, printed
