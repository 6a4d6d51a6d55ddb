"""Programs, commands and files written for release `c4c198a` still work.

`tests/data/released` was made from a checkout of that commit:

- `interface.txt` lists each name that the manual shows, with what `inspect.signature` gave, less
  the annotations. It changes only with a step in `CHANGELOG.md`.
- `flags.json` has a row for each flag of the release's parser: the command, the flag with a sample
  value, what that was parsed to, and the default.
- `book.csv` and `convertible.toml` are copies of its examples, and `*-prices.csv` are columns that
  its `jaxparis price` printed.
"""

import ast
import csv
import dataclasses
import functools
import inspect
import io
import json
import operator
import pkgutil
import re
from pathlib import Path

import pytest

import jaxparis as jp
from jaxparis import cli

RELEASED = Path(__file__).parent / "data" / "released"
FLAGS = json.loads((RELEASED / "flags.json").read_text())
REQUIRED = {
    "price": ["book.csv"],
    "grid": ["--strike", "1", "--spot", "1", "--maturity", "1", "--vol", "1"],
    "hedge": [],
}
NAMED_DEFAULTS = {
    "MISSING": dataclasses.MISSING,
    "delta": jp.hedging.delta,
    "expected_shortfall": jp.hedging.expected_shortfall,
}


def released_names():
    """Each dotted name, with its signature or ` = value` or nothing. `a.{B,C}.d` is two names."""
    for line in (RELEASED / "interface.txt").read_text().splitlines():
        if found := re.fullmatch(r"([\w.]+)(?:\{(.*?)\})?([\w.]*)(.*)", line):
            head, choices, tail, rest = found.groups()
            for choice in (choices or "").split(","):
                yield head + choice + tail, rest


NAMES = dict(released_names())


def resolve(name):
    """What `name` is to a user: `jaxparis.greeks` is the function, which hides its module."""
    try:
        return operator.attrgetter(name.removeprefix("jaxparis."))(jp)
    except AttributeError:
        return pkgutil.resolve_name(name)


def parameters(signature):
    """The parameters that a signature's text describes."""
    scope = dict(NAMED_DEFAULTS)
    exec(f"def released{signature}: ...", scope)
    return inspect.signature(scope["released"]).parameters


def breaks(old, new):
    """Why some call that fits the parameters `old` would fail, or mean another thing, on `new`."""
    kept = [name for name in new if name in old]
    if kept != list(old):
        yield f"{list(old)} became {kept}"
    for place, (name, now) in enumerate(new.items()):
        if (was := old.get(name)) is None:
            if now.default is now.empty and now.kind not in (now.VAR_POSITIONAL, now.VAR_KEYWORD):
                yield f"{name} is new and required"
        elif now.kind != was.kind:
            yield f"{name} became {now.kind.description}"
        elif was.kind == was.POSITIONAL_OR_KEYWORD and place != list(old).index(name):
            yield f"{name} moved"
        elif was.default is not was.empty and now.default != was.default:
            yield f"{name} defaults to {now.default!r}, not {was.default!r}"


@pytest.mark.parametrize(
    ("signature", "is_broken"),
    [
        ("(a, b=1, d=0, *, e=0, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", True),
        ("(a, b=2, *, c=2)", True),
        ("(a, *, b=1, c=2)", True),
        ("(a, b=1, *, c=2, d)", True),
        ("(x=0, b=1, *, c=2)", True),
    ],
)
def test_only_a_new_optional_parameter_is_no_break(signature, is_broken):
    assert any(breaks(parameters("(a, b=1, *, c=2)"), parameters(signature))) == is_broken


def test_every_name_keeps_its_signature():
    faults = []
    for name, released in NAMES.items():
        try:
            now = resolve(name)
        except (AttributeError, ImportError):
            faults.append(f"{name} is gone")
            continue
        if released.startswith("("):
            found = breaks(parameters(released), inspect.signature(now).parameters)
            faults += [f"{name}: {fault}" for fault in found]
        elif released and now != ast.literal_eval(released.removeprefix(" = ")):
            faults.append(f"{name} is {now}")
    assert len(NAMES) > 100
    assert faults == []


@pytest.mark.parametrize("module", [jp, jp.methods], ids=["jaxparis", "methods"])
def test_a_star_import_gives_every_name(module):
    paths = (name.rpartition(".") for name in NAMES)
    assert {name for owner, _, name in paths if owner == module.__name__} <= set(module.__all__)


def test_classes_keep_their_bases():
    results = [jp.Calibration, jp.Evaluation, jp.Greeks, jp.Hedge, jp.ImpliedVol, jp.Paths]
    results += [jp.StoppingTime, jp.hedging.Figure, jp.hedging.Record, jp.hedging.Summary]
    assert all(issubclass(result, tuple) for result in [*results, jp.hedging.State])
    assert issubclass(jp.BookError, ValueError) and issubclass(jp.AccuracyWarning, UserWarning)
    methods = [name for name in NAMES if re.fullmatch(r"jaxparis\.methods\.[A-Z]\w+", name)]
    assert all(issubclass(resolve(name), jp.methods.Method) for name in methods)


@pytest.fixture
def parsed(monkeypatch):
    """A function from a command line to the options that its command would run with."""
    seen = []
    monkeypatch.setattr(cli, "_join_processes", lambda options: None)
    monkeypatch.setattr(cli, "_parser", functools.cache(cli._parser))
    for command in cli.COMMANDS.values():
        monkeypatch.setattr(command, "run", seen.append)

    def parse(*words):
        cli.main(words)
        return vars(seen.pop())

    return parse


@pytest.mark.parametrize("command", REQUIRED)
def test_every_flag_takes_the_same_kind_of_value(command, parsed):
    required = [command, *REQUIRED[command]]
    plain = parsed(*required)
    for words, value, default in (row[1:] for row in FLAGS if row[0] == command):
        flag, *sample = words.split()
        changed = [x for name, x in parsed(*required, flag, *sample).items() if x != plain[name]]
        # A switch may come to hold something else than True, as `--greeks` holds names.
        assert changed == [value] if sample else any(changed), words
        if default is not None:
            assert parsed(*required, flag, str(default)) == plain, words


def test_a_flag_may_come_before_the_book(parsed):
    for words in (row[1].split() for row in FLAGS if row[0] == "price"):
        assert parsed("price", *words, "book.csv") == parsed("price", "book.csv", *words), words


def test_the_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"jaxparis {jp.__version__}\n"


def test_a_book_takes_its_released_settings():
    row = {"payoff": "call", "strike": 100, "maturity": 1, "spot": 100, "vol": 0.2, "rate": 0}
    unset = dict.fromkeys(["valuation_date", "date_order", "calendar", "closes", "sheet"])
    assert jp.load_book([row], day_count="ACT/365", **unset) == jp.load_book([row])


@pytest.mark.parametrize("name", ["book.csv", "convertible.toml"])
def test_the_examples_keep_their_prices(name, capsys):
    assert cli.main(["price", str(RELEASED / name), "--no-cache"]) == 0
    rows = csv.DictReader(io.StringIO(capsys.readouterr().out))
    released = (RELEASED / f"{Path(name).stem}-prices.csv").read_text().splitlines()
    for was, now in zip(csv.DictReader(released), rows, strict=True):
        assert (now["id"], now["status"]) == (was["id"], "ok")
        error = float(was["error"])
        for column in was.keys() - {"id", "error", "method", "status"}:
            size = abs(float(now["quantity"])) if column == "position_value" else 1
            expected = pytest.approx(float(was[column]), abs=size * error, rel=0)
            assert float(now[column]) == expected, (was["id"], column)
