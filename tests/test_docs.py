"""The examples and the manual's code run and print what they say, and links lead on."""

import functools
import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jaxparis as jp
from jaxparis.cli import main

ROOT = Path(__file__).parents[1]
NUMBER = r"nan\b|-?\d+\.?\d*(?:e[-+]\d+)?"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def print_as_claimed(lines, *values, **settings):
    """The numbers that begin a `print`'s comment are the first that it prints, to their digits."""
    text = " ".join(map(str, values))
    comment = lines[inspect.currentframe().f_back.f_lineno - 1].partition("  # ")[2]
    claims = re.findall(NUMBER, re.match(rf"(?:{NUMBER}|[][(), ])*", comment)[0])
    printed = re.findall(NUMBER, text)
    for claim, found in zip(claims, printed[: len(claims)], strict=True):
        within = 0.51 * 10.0 ** -len(claim.partition(".")[2])
        assert float(found) == pytest.approx(float(claim), abs=within, nan_ok=True), comment


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A directory that looks like the checkout, and takes whatever gets written."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/**/[a-z]*.py")), ids=name_of)
def test_example_runs(script, monkeypatch, capsys):
    monkeypatch.setattr(
        sys, "argv", [str(script), *["--quick"] * ("--quick" in script.read_text())]
    )
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    out = capsys.readouterr().out
    assert out.strip() and not re.search(r"\bnan\b", out)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page_runs(page, capfd):
    namespace = {}
    for block in blocks(page, "python"):
        namespace["print"] = functools.partial(print_as_claimed, block.splitlines())
        exec(compile(block, str(page), "exec"), namespace)
    for block in blocks(page, "(?:sh|bash|console)"):
        for line in block.replace("\\\n", " ").splitlines():
            words = shlex.split(line.removeprefix("$ "), comments=True)
            if words[:1] == ["jaxparis"] and "--coordinator" not in words:
                no_cache = ["--no-cache"] * (words[1] in ("price", "grid"))
                assert main(words[1:] + no_cache) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_page_links(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    named = {
        name for x in (jp, jp.methods, jp.plot) for name in x.__all__ if callable(vars(x)[name])
    }
    assert named <= set(listed)
