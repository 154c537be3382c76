import os
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from stmort import ModelError
from stmort.engine import memory


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """A machine of 64 GB, whose process is in the given control groups with the given files of limits."""

    def build(groups=None, limits=()):
        monkeypatch.setattr(os, "sysconf", {"SC_PHYS_PAGES": 16_000_000, "SC_PAGE_SIZE": 4000}.get, False)
        monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(memory, "GROUPS", tmp_path)
        if groups:
            (tmp_path / "own").write_text(groups)
        for name, text in dict(limits).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return build


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        (None, {}, 64e9),
        ("0::/", {"memory.max": "max"}, 64e9),
        ("0::/", {"memory.max": 8_000_000_000}, 8e9),
        (
            "0::/job/step",
            {"job/memory.max": 4_000_000_000, "job/step/memory.max": "max", "x/memory.max": 1},
            4e9,
        ),
        ("5:cpu:/x\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 2_000_000_000}, 2e9),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 64e9),
    ],
    ids=["no groups", "no limit", "container", "batch job", "version 1", "version 1 with no limit"],
)
def test_the_tightest_limit_counts(machine, groups, limits, expected):
    machine(groups, limits)
    assert memory.available_memory() == expected


def test_a_system_that_will_not_say_is_taken_as_usual(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory.available_memory() == 16e9


def test_too_large_a_problem_is_refused_with_its_size_and_advice(machine):
    machine("0::/", {"memory.max": 2_000_000_000})
    memory.require_memory(1.5e9, "the block solver", "Try another.")
    with pytest.raises(ModelError) as refusal:
        memory.require_memory(1.2e12, "the block solver", "Try another.")
    assert str(refusal.value) == (
        "The block solver would need about 1,200 GB of memory, and can have 1.5 GB of this machine's 2.0 GB. "
        "Try another."
    )


@pytest.mark.parametrize(
    ("statistics", "refused"), [({"bytes_limit": 6e9}, True), ({}, False), (None, False)]
)
def test_a_gpus_own_memory_counts_if_it_says_what_it_has(machine, monkeypatch, statistics, refused):
    machine()
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: statistics)
    monkeypatch.setattr(memory, "current_device", lambda: gpu)
    memory.require_memory(6e9, "a fit", "")
    refusal = pytest.raises(ModelError, match=r"7\.0 GB.*6\.0 GB on the GPU.*device cpu has room")
    with refusal if refused else nullcontext():
        memory.require_memory(7e9, "a fit", "")
