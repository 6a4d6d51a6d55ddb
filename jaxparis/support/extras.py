"""Optional dependencies, imported when they are first needed."""

import importlib
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or raise an ImportError that names the pip command for its extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, from the extra jaxparis[{extra}]: "
            f'run pip install ".[{extra}]" in the jaxparis checkout'
        ) from None
