"""Flags that several commands share."""

import argparse
import contextlib
import os
import re
from collections.abc import Callable, Iterator

import numpy as np

from jaxparis import methods
from jaxparis.cli import output
from jaxparis.execution.disk_cache import DiskCache, default_directory, jax_cache_in
from jaxparis.execution.kernels import Kernels
from jaxparis.greeks import ALL_GREEKS, DEFAULT_GREEKS, greek_names
from jaxparis.methods.base import Method


def add_pricing_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--greeks",
        nargs="?",
        type=_greeks,
        const=DEFAULT_GREEKS,
        default=(),
        metavar="NAMES",
        help=f"add these of {','.join(ALL_GREEKS)} (default: the first five)",
    )
    add_run_arguments(parser, "the prices")


def add_run_arguments(parser: argparse.ArgumentParser, drawn: str) -> None:
    parser.add_argument(
        "--method",
        metavar="NAME[:SETTING=N,...]",
        help="such as Laplace or GaudenziZanette:steps=1600 (default: the fastest accurate one)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write .csv, .tsv, .xlsx or .parquet"
    )
    parser.add_argument("--plot", metavar="FILE", help=f"draw {drawn} in a .png, .svg or .pdf")
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled kernels on disk")


def _greeks(text: str) -> tuple[str, ...]:
    try:
        return greek_names(text.casefold())
    except ValueError as failure:
        raise argparse.ArgumentTypeError(str(failure)) from None


def spell_out_greeks(arguments: list[str]) -> list[str]:
    """Give a bare `--greeks` its names, or in `--greeks book.csv` it would take the book."""

    def is_before_book(index: int) -> bool:
        following = arguments[index + 1 : index + 2]
        is_flag = len(arguments[index]) > 2 and "--greeks".startswith(arguments[index])
        return is_flag and any(os.path.isfile(x) or "." in x or os.sep in x for x in following)

    named = f"--greeks={','.join(DEFAULT_GREEKS)}"
    return [named if is_before_book(i) else word for i, word in enumerate(arguments)]


def join_negative_ladders(arguments: list[str]) -> list[str]:
    """Join a flag of shifts to its values, or -10% among them would be taken for a flag."""
    joined: list[str] = []
    for word in arguments:
        if joined and re.fullmatch(r"--\w+-shifts", joined[-1]) and re.match(r"-[\d.]", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def ladder(name: str, arguments: list[str], most: int) -> list[str]:
    """The values of the flag `name`, with each FIRST:LAST:COUNT written out."""
    values = []
    for item in ",".join(arguments).split(","):
        if ":" not in item:
            values.append(item)
            continue
        try:
            first, last, count = item.split(":")
            unit = last.lstrip("+-0123456789.")
            if not 1 <= int(count) <= most:
                raise ValueError
            start, stop = (float(x.removesuffix(unit)) for x in (first, last))
            steps = np.linspace(start, stop, int(count))
        except ValueError:
            raise ValueError(
                f"--{name} {item} is not FIRST:LAST:COUNT, with a count from 1 to {most:,}"
            ) from None
        values += [f"{x:.15g}{unit}" for x in steps]
    return values


@contextlib.contextmanager
def pricing_run(
    options: argparse.Namespace, rows: int
) -> Iterator[tuple[Callable[[int], None], Kernels]]:
    """A callback for the progress bar, and kernels that use the cache and report compiles."""
    disk = None
    if not options.no_cache:
        disk = DiskCache(default_directory(), lambda text: output.note(f"jaxparis: {text}"))
    cache = jax_cache_in(None) if disk is None else disk.in_use()
    with cache, output.progress_bar("Pricing", rows) as bar:
        yield bar.advance, Kernels(disk, on_compile=bar.count_compiles)


def method_of(options: argparse.Namespace) -> Method | None:
    """The method that `--method` describes, in any letter case."""
    if options.method is None:
        return None
    name, _, listed = options.method.replace("(", ":").rstrip(")").partition(":")
    known = {
        key.casefold(): cls
        for key, cls in vars(methods).items()
        if isinstance(cls, type) and issubclass(cls, Method) and cls is not Method
    }
    cls = known.get("".join(filter(str.isalnum, name)).casefold())
    if cls is None:
        names = ", ".join(sorted(cls.__name__ for cls in known.values()))
        raise ValueError(f"--method must be one of {names}, not {name!r}")
    pairs = [setting.partition("=") for setting in listed.split(",") if setting]
    try:
        return cls(**{key.strip(): int(v) if v.strip().isdecimal() else v for key, _, v in pairs})
    except TypeError:
        settings = ", ".join(vars(cls())) or "none"
        raise ValueError(
            f"--method {cls.__name__} cannot take {listed!r}; its settings: {settings}"
        ) from None
