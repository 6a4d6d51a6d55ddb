import gc
import importlib.metadata
import os
from pathlib import Path

import pytest

# Most of the suite's time goes to compiling kernels that then run for milliseconds.
# XLA aborts on a flag that it does not know, so some are kept to the versions that have them.
FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
OPTIMIZED = {"xla_backend_optimization_level": 3}
if importlib.metadata.version("jaxlib").startswith("0.10."):
    FLAGS.append("--xla_cpu_use_fusion_emitters=false")
    OPTIMIZED["xla_cpu_use_fusion_emitters"] = True
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ["MPLBACKEND"] = "Agg"
# Traced programs are millions of objects that stay, and that each collection would walk again.
gc.set_threshold(200_000, 50, 100)


MAPS, MOST_MAPS = Path("/proc/self/maps"), 30_000


@pytest.fixture(autouse=True, scope="module")
def room_for_kernels():
    """Each compiled kernel maps some memory, and Linux allows a process 65,530 such maps."""
    if MAPS.exists() and MAPS.read_bytes().count(b"\n") > MOST_MAPS:
        import jax

        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def no_word_of_a_wait(monkeypatch):
    """What a command writes must not depend on how busy the machine is."""
    monkeypatch.setattr("jaxparis.cli.output._LONG_WAIT", 3600.0)


def pytest_sessionfinish():
    """Spare those objects a last collection: xdist interrupts a worker that is slow to exit."""
    gc.freeze()
