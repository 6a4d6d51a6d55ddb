"""Several simulated devices, and two real processes on loopback, give what one device does."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scaling_worker

import jaxparis as jp

pytestmark = pytest.mark.slow


def run_together(*commands, devices=1):
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={devices}"
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    environment = {k: v for k, v in environment.items() if not k.lower().endswith("_proxy")}
    running = [
        subprocess.Popen(
            [sys.executable, *command], env=environment, stdout=subprocess.PIPE, text=True
        )
        for command in commands
    ]
    try:
        outputs = [process.communicate(timeout=600)[0] for process in running]
    finally:
        for process in running:
            process.kill()
    assert [process.returncode for process in running] == [0] * len(running)
    return outputs


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture(scope="module")
def alone():
    return scaling_worker.everywhere()


def check(output, alone, devices):
    found = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    assert found["devices"] == devices
    for name, expected in alone.items():
        np.testing.assert_allclose(found[name], expected, rtol=1e-12)
    return found


def test_four_devices(alone):
    found = check(*run_together([scaling_worker.__file__], devices=4), alone, 4)
    expected = jp.price(scaling_worker.OPTION, scaling_worker.MARKET)
    for result in found["sharded"]:
        np.testing.assert_allclose(result["prices"], expected, atol=1e-12)
        assert (result["shards"], result["moves"]) == ([[2, 2]] * 4, [])


@pytest.mark.parametrize("devices", [1, 2])
def test_two_processes(alone, devices):
    address = free_address()
    commands = ([scaling_worker.__file__, address, str(i)] for i in range(2))
    for output in run_together(*commands, devices=devices):
        check(output, alone, 2 * devices)


def test_the_command_on_two_processes_writes_one_clean_table(alone, tmp_path):
    pd.DataFrame(scaling_worker.BOOK).to_csv(tmp_path / "book.csv", index=False)
    command = ["-m", "jaxparis", "price", tmp_path / "book.csv", "--coordinator", free_address()]
    first, second = run_together(
        *([*command, "--processes=2", f"--process-id={i}"] for i in range(2))
    )
    header, *rows = (line.split(",") for line in first.splitlines())
    np.testing.assert_allclose(
        [float(row[header.index("price")]) for row in rows], alone["book"], rtol=1e-12
    )
    assert second == ""
