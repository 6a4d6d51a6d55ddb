"""Flags that several commands share."""

import argparse

from jaxparis import methods
from jaxparis.kernel_cache import KernelCache, default_directory
from jaxparis.methods.base import Method


def add_pricing_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--greeks", action="store_true", help="add delta, gamma, vega, rho, theta")
    parser.add_argument(
        "--method",
        metavar="NAME[:SETTING=N,...]",
        help="such as Laplace or GaudenziZanette:steps=1600 (default: the fastest accurate one)",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write .csv, .tsv, .xlsx or .parquet"
    )
    parser.add_argument("--plot", metavar="FILE", help="draw the prices in a .png, .svg or .pdf")
    parser.add_argument("--no-cache", action="store_true", help="keep no compiled kernels on disk")


def cache_of(options: argparse.Namespace) -> KernelCache | None:
    return None if options.no_cache else KernelCache(default_directory())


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
