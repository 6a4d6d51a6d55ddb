"""Show the versions, the devices and the compile cache."""

import argparse
import platform

import jax
import jaxlib

from jaxparis._version import __version__
from jaxparis.execution import tuning
from jaxparis.execution.disk_cache import default_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(options: argparse.Namespace) -> int:
    lines = [
        f"jaxparis {__version__}, Python {platform.python_version()}, "
        f"jax {jax.__version__}, jaxlib {jaxlib.__version__}",
        *(f"device {x.id}: {x.platform}, {x.device_kind}" for x in jax.devices()),
    ]
    if tuning.for_accelerator():
        lines.append(
            f"kernels tuned for gpu, in chunks of {tuning.memory_budget() / 2**30:.1f} GiB"
        )
    else:
        lines.append("kernels tuned for cpu")
    sizes = [path.stat().st_size for path in default_directory().glob("*") if path.is_file()]
    lines.append(f"cache {default_directory()}: {len(sizes):,} files, {sum(sizes) / 1e6:.1f} MB")
    if jax.default_backend() == "cpu":
        lines.append("to use an NVIDIA GPU: pip install '.[cuda]', or '.[cuda13]'")
    if jax.process_index() == 0:
        print("\n".join(lines))
    return 0
