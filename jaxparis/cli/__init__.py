"""The `jaxparis` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import jax

from jaxparis._version import __version__
from jaxparis.cli import explain, grid, hedge, info, price, risk, scenarios
from jaxparis.cli.options import join_negative_ladders, spell_out_greeks

COMMANDS = {
    "price": price,
    "scenarios": scenarios,
    "risk": risk,
    "explain": explain,
    "grid": grid,
    "hedge": hedge,
    "info": info,
}

FAILED, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def launch() -> NoReturn:
    """The process of the `jaxparis` command.

    Ctrl-C ends it at once. Python's own handler would wait for a compile to finish.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(main())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if all was priced, 1 if some was not, 2 on failure."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        options = _parser().parse_args(join_negative_ladders(spell_out_greeks(list(arguments))))
        _join_processes(options)
        status = COMMANDS[options.command].run(options)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        return _fail("the pipe was closed before all the output was written", PIPE_CLOSED)
    except OSError as failure:
        return _fail(
            f"{failure.filename or 'standard output'}: {failure.strerror or failure}", FAILED
        )
    except (ValueError, ImportError) as failure:
        return _fail(str(failure), FAILED)
    except MemoryError:
        return _fail("there is not enough memory: split the work", FAILED)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxparis", description="Price Parisian options.")
    parser.add_argument("--version", action="version", version=f"jaxparis {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        group = command.add_argument_group("several processes, each started with the same command")
        group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
        group.add_argument("--processes", type=int, metavar="N", help="how many there are")
        group.add_argument("--process-id", type=int, metavar="I", help="this one, from 0")
        group.add_argument(
            "--local-device", type=int, metavar="I", help="its GPU (default: each in turn)"
        )
    return parser


def _join_processes(options: argparse.Namespace) -> None:
    given = (options.coordinator, options.processes, options.process_id)
    if given == (None, None, None):
        return
    if None in given or not 0 <= options.process_id < options.processes:
        raise ValueError("give --coordinator, --processes N and a --process-id from 0 to N − 1")
    # The distributed runtime prints to standard output, which must hold nothing but results.
    results = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sys.stdout = os.fdopen(results, "w")
    # Left alone, the coordinator would listen on every interface rather than the one named.
    jax.distributed.initialize(
        *given,
        local_device_ids=_local_devices(options),
        cluster_detection_method="deactivate",
        coordinator_bind_address=options.coordinator,
    )


def _local_devices(options: argparse.Namespace) -> list[int] | None:
    """One GPU for each process of a host. JAX cannot be asked for them before it has joined."""
    if options.local_device is not None:
        return [options.local_device]
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        count = sum(entry.strip() not in ("", "-1") for entry in visible.split(","))
    else:
        count = len([*Path("/proc/driver/nvidia/gpus").glob("*")])
    return [options.process_id % count] if count else None


def _fail(message: str, status: int) -> int:
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again at exit, and print a traceback of its own.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    print(f"jaxparis: {message}", file=sys.stderr)
    return status
