"""An option and its market given as flags, each of which is read as a book's cell is."""

import argparse

_FIELDS = {
    "payoff": "call, put or cash, digital call, asset put and the like",
    "strike": "or the amount of cash",
    "amount": "what a digital pays (default: 1)",
    "maturity": "years, or a duration such as 6m",
    "exercise": "european or american",
    "knock": "in or out (default: out, if there is a barrier)",
    "clock": "touch, parisian, parasian or moving (default: parisian with a window, moving with "
    "hits, or else touch)",
    "below": "the lower barrier",
    "above": "the upper barrier",
    "window": "the time beyond the barrier that fires it, such as 10bd",
    "elapsed": "the time on the clock",
    "monitoring": "continuous, daily, weekly, monthly, quarterly, at expiry, or a step",
    "hits": "a moving clock fires on this many fixings",
    "of": "out of this many",
    "history": "which recent fixings were beyond, oldest first, such as 00110",
    "rebate": "paid when knocked out, or if never knocked in",
    "spot": "today's price",
    "vol": "such as 0.2 or 20%%",
    "rate": "continuously compounded",
    "dividend_yield": "continuously compounded",
}
_DEFAULTS = {"payoff": "call", "rate": "0"}


def add_contract_arguments(
    parser: argparse.ArgumentParser, defaults: dict[str, str], without: tuple[str, ...]
) -> None:
    """A flag for each field, except those in `without`."""
    group = parser.add_argument_group("the option and its market, written as in a book")
    for name, meaning in _FIELDS.items():
        if name not in without:
            default = (_DEFAULTS | defaults).get(name)
            group.add_argument(
                f"--{name.replace('_', '-')}",
                default=default,
                required=default is None and name in ("maturity", "vol"),
                help=meaning if default is None else f"{meaning} (default: {default})",
                metavar="X",
            )


def cells_of(options: argparse.Namespace) -> dict[str, str]:
    """The flags that were given once, as a row of a book, with the knock and the clock implied."""
    given = {name: cell for name in _FIELDS if (cell := getattr(options, name, None))}
    if given.keys() & {"below", "above", "window", "hits"}:
        clock = "parisian" if "window" in given else "moving" if "hits" in given else "touch"
        given = {"knock": "out", "clock": clock} | given
    return {name: given[name] for name in _FIELDS if isinstance(given.get(name), str)}
