"""The process of the `jaxparis` command, which Ctrl-C ends at once and without a traceback.

This module lies outside the package so that it runs before JAX is imported.
"""

import os
import signal
import sys
import threading
from typing import Any, NoReturn


def launch() -> NoReturn:
    """Run the command, and end the process with its status."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _stop_importing)
    from jaxparis.cli import INTERRUPTED, main

    sys.unraisablehook = _interrupt_again
    signal.signal(signal.SIGINT, handler)
    status = main()
    if status == INTERRUPTED:
        os._exit(status)  # Other threads may be seconds from the end of a compile.
    sys.exit(status)


def _stop_importing(*_: Any) -> NoReturn:
    print("jaxparis: interrupted", file=sys.stderr, flush=True)
    os._exit(128 + signal.SIGINT)


def _interrupt_again(lost: Any) -> None:
    """Python drops an interrupt that lands in JAX's hook on the garbage collector."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
    else:
        sys.__unraisablehook__(lost)
