import os
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import jax
import pytest

from stmort import ModelError
from stmort.engine.devices import current_device, on_device


def install_gpus(monkeypatch, count):
    """Stand-ins for GPUs. Returns the list of devices that JAX is told to use."""
    gpus, chosen = [SimpleNamespace(platform="gpu", id=i, device_kind="A100") for i in range(count)], []

    cpus = jax.devices("cpu")

    def devices(platform):
        if platform == "gpu" and not gpus:
            raise RuntimeError(f"Unknown backend {platform}")
        return gpus if platform == "gpu" else cpus

    monkeypatch.setattr(jax, "devices", devices)
    monkeypatch.setattr(jax, "default_device", lambda device: nullcontext(chosen.append(device.id)))
    return chosen


@pytest.mark.parametrize("name", ["cpu", "CPU", "cpu:0"])
def test_the_cpu_is_used_inside_the_block_only(name):
    before = jax.config.jax_default_device
    with on_device(name) as used:
        assert used == "cpu"
        assert jax.config.jax_default_device == current_device() == jax.devices("cpu")[0]
    assert jax.config.jax_default_device == before


def test_with_no_name_the_users_own_choice_stands():
    with jax.default_device("cpu"), on_device(None) as used:
        assert used == "cpu"


def test_a_gpu_is_chosen_by_its_number_and_named(monkeypatch):
    chosen = install_gpus(monkeypatch, 2)
    with on_device("gpu") as first, on_device("gpu:1") as second:
        assert (first, second, chosen) == ("gpu:0 (A100)", "gpu:1 (A100)", [0, 1])


@pytest.mark.parametrize(("count", "name"), [(0, "gpu"), (2, "gpu:2")])
def test_an_absent_gpu_is_an_error_not_a_silent_cpu(monkeypatch, count, name):
    install_gpus(monkeypatch, count)
    with pytest.raises(ModelError, match=r"JAX finds none.*`cuda` extra"), on_device(name):
        pass


@pytest.mark.parametrize("name", ["cuda", "gpu:-1", "gpu:first", "", 0])
def test_an_unknown_device_lists_the_choices(name):
    with pytest.raises(ModelError, match="choose cpu, gpu or gpu:N"), on_device(name):
        pass


def test_the_cpu_is_found_where_the_platforms_name_only_a_gpu():
    script = "from stmort.engine.devices import host; print(host().platform)"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"JAX_PLATFORMS": "cuda"}
    )
    assert printed.strip() == b"cpu"
