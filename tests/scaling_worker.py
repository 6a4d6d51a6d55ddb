"""Run by `test_scaling.py` on several devices or processes. Prints what it found as JSON."""

import json
import re
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxparis as jp
from jaxparis.execution.devices import collect

ROW = {"payoff": "put", "maturity": 1, "spot": 100, "vol": 0.3, "rate": 0.02}
BOOK = [ROW | {"strike": 60 + i / 10} for i in range(700)]
OPTION = jp.Option(jp.Call(np.array([[90.0], [100.0]])), 1.0, knock_out=jp.Touch(above=130.0))
MARKET = jp.BlackScholes(np.linspace(80, 135, 8), 0.2, 0.05)


def everywhere():
    """Figures that must not depend on the devices."""
    daily = jp.Option(
        jp.Call(100.0), 0.1, knock_out=jp.Parisian(2 / 252, above=105.0, monitoring=1 / 252)
    )
    market, key = MARKET.replace(spot=100.0), jax.random.key(7)
    simulated = jp.price(daily, market, jp.methods.MonteCarlo(paths=40_000, key=key))
    # Several devices take other chunks too, which must not matter either.
    chunk = None if jax.device_count() == 1 else 128
    paths = jp.simulate(market, [0.5, 1.0], key=key, paths=700, chunk=chunk).spot
    vanilla = jp.Option(jp.Call(100.0), 1.0)
    chunked = jp.price(vanilla, market, jp.methods.MonteCarlo(2000, key, chunk=chunk))
    return {
        "book": [row["price"] for row in jp.price_book(BOOK)],
        "simulated": [float(simulated), float(chunked)],
        "paths": collect(paths).tolist(),
    }


def sharded():
    """Prices of sharded spots, with how they lie and what was sent between devices."""
    found = []
    for mesh in (Mesh(np.array(jax.devices()), ("x",)), jax.make_mesh((4,), ("x",))):
        market = MARKET.replace(
            spot=jax.device_put(MARKET.spot, NamedSharding(mesh, PartitionSpec("x")))
        )
        prices = jp.price(OPTION, market)
        many = jax.device_put(np.linspace(80, 135, 40_004), market.spot.sharding)
        program = (
            jax.jit(jp.price)
            .lower(jp.Option(jp.Put(99.0), 1.0), MARKET.replace(spot=many))
            .compile()
        )
        found.append(
            {
                "prices": prices.tolist(),
                "shards": [shard.data.shape for shard in prices.addressable_shards],
                "moves": re.findall("all-gather|all-to-all|collective-permute", program.as_text()),
            }
        )
    return found


if __name__ == "__main__":
    if len(sys.argv) > 1:
        address, process = sys.argv[1], int(sys.argv[2])
        jax.distributed.initialize(
            address,
            2,
            process,
            cluster_detection_method="deactivate",
            coordinator_bind_address=address,
        )
    result = everywhere() | {"devices": jax.device_count()}
    print(json.dumps(result | ({} if len(sys.argv) > 1 else {"sharded": sharded()})))
