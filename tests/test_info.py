"""`jaxparis info`, and what the command does with an accelerator."""

import argparse

import pytest

import jaxparis as jp
from jaxparis import cli
from jaxparis.book.batches import _size_for


def test_info_names_the_devices_the_tuning_and_the_cache(tmp_path, monkeypatch, capsys):
    (tmp_path / "a.program").write_bytes(bytes(1_500_000))
    monkeypatch.setenv("JAXPARIS_CACHE_DIR", str(tmp_path))
    for tuned, line in (("cpu", "tuned for cpu\n"), ("gpu", "tuned for gpu, in chunks of")):
        monkeypatch.setenv("JAXPARIS_TUNE_FOR", tuned)
        assert cli.main(["info"]) == 0
        out = capsys.readouterr().out
        assert out.startswith(f"jaxparis {jp.__version__}") and "device 0: " in out
        assert line in out and f"{tmp_path}: 1 files, 1.5 MB" in out


@pytest.mark.parametrize(
    ("visible", "named", "taken"), [("2,5", None, [1]), ("2,5", 0, [0]), ("", None, None)]
)
def test_each_process_of_a_host_takes_one_gpu(visible, named, taken, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert cli._local_devices(argparse.Namespace(process_id=3, local_device=named)) == taken


@pytest.mark.parametrize(
    ("tuned", "sizes"), [("cpu", [256, 16384, 256]), ("gpu", [4096, 65536, 65536])]
)
def test_an_accelerator_takes_a_kind_in_one_batch(tuned, sizes, monkeypatch):
    monkeypatch.setenv("JAXPARIS_TUNE_FOR", tuned)
    counts = ((300, 1), (20_000, 1), (20_000, 105))
    assert [_size_for(*count, jp.methods.Laplace()) for count in counts] == sizes
