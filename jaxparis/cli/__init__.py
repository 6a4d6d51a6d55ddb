"""The `jaxparis` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Sequence

from jaxparis._version import __version__
from jaxparis.cli import price

COMMANDS = {"price": price}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if all was priced, 1 if some was not, 2 on failure."""
    parser = argparse.ArgumentParser(prog="jaxparis", description="Price Parisian options.")
    parser.add_argument("--version", action="version", version=f"jaxparis {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    options = parser.parse_args(arguments)
    try:
        return COMMANDS[options.command].run(options)
    except (ValueError, OSError) as failure:
        print(f"jaxparis: {failure}", file=sys.stderr)
        return 2
