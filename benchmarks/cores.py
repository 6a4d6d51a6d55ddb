"""A batch on a CPU's cores: threads around one kernel, against `shard_map` over CPU devices."""

import math
import os
import subprocess
import sys

import jax
from fixings import daily
from grids import unrelated
from harness import report, timed
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxparis as jp

WORKS = {"fixings": lambda: daily(jp.Parisian), "Americans": lambda: unrelated(jp.Parisian)}


def seconds(work: str) -> float:
    inputs = WORKS[work]()
    if jax.device_count() > 1:
        rows = NamedSharding(Mesh(jax.devices(), ("rows",)), PartitionSpec("rows"))
        inputs = jax.tree.map(lambda x: jax.device_put(x, rows) if x.ndim else float(x), inputs)
    return timed(lambda: jp.price(*inputs), repeats=3).steady


def main() -> None:
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": str(os.cpu_count())}
    for work in WORKS:
        sharded = float(subprocess.check_output([sys.executable, __file__, work], env=settings))
        report(f"32 {work}: shard_map over threads", sharded / seconds(work), "×", math.inf)


if __name__ == "__main__":
    print(seconds(sys.argv[1]))
