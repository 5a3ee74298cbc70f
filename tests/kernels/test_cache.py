"""The cache of compiled code survives rivals, damage and edits."""

import importlib
import sys
from pathlib import Path

import launch
import numpy as np
import pytest

from dynsc_hpc.kernels import cache, fingerprint

OUTER = """
import cached_helper
from dynsc_hpc.kernels.cache import kernel

@kernel
def first(values):
    return cached_helper.scaled(values[0])
"""
HELPER = """
from cached_constant import FACTORS
from dynsc_hpc.kernels.cache import inlined

@inlined
def scaled(value):
    return FACTORS[0] * value + 0
"""
MODULES = {"cached_outer": OUTER, "cached_helper": HELPER, "cached_constant": "FACTORS = (2.0,)"}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Loads the modules as a new process would, and gives first([3]) and whether it had to be compiled."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in MODULES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def call(kind=float):
        fingerprint.source_digest.cache_clear()
        compiled = importlib.import_module("cached_outer").first
        found = compiled(np.array([3], kind)), bool(compiled.stats.cache_misses)
        for name in MODULES:
            del sys.modules[name]
        return found

    return call


def test_a_damaged_entry_is_compiled_again(call, tmp_path):
    assert [call(), call(), call(int)] == [(6, True), (6, False), (6, True)]
    one, other = (tmp_path / "cache").glob("*.code")
    whole, swapped = one.read_bytes(), other.read_bytes()
    for damaged in (b"", whole[:500], whole[:900] + bytes([whole[900] ^ 1]) + whole[901:], swapped):
        one.write_bytes(damaged)
        assert sorted([call(), call(int)]) == [(6, False), (6, True)]
    assert [call(), call(int)] == [(6, False)] * 2


def test_an_edit_of_a_helper_or_of_a_constant_is_seen(call, tmp_path):
    call()
    (tmp_path / "cached_outer.py").write_text(OUTER)
    assert call() == (6, False)
    (tmp_path / "cached_helper.py").write_text(HELPER.replace("+ 0", "+ 1"))
    assert call() == (7, True)
    (tmp_path / "cached_constant.py").write_text("FACTORS = (3.0,)")
    assert call() == (10, True)


def test_a_full_disk_only_costs_the_saving(call, tmp_path, monkeypatch):
    def refuse(*paths):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "replace", refuse)
    assert call() == (6, True) and cache.generated("ANSWER = 'on a full disk'").ANSWER == "on a full disk"
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_damaged_generated_module_is_written_again(call):
    path = Path(cache.generated.__wrapped__("ANSWER = 42").__file__)
    path.write_bytes(b"\xff\0")
    assert cache.generated.__wrapped__("ANSWER = 42").ANSWER == 42 and path.read_text() == "ANSWER = 42"


@pytest.mark.launches
def test_four_ranks_compile_at_once():
    done = launch.mpiexec(4, sys.executable, Path(__file__).parents[2] / "benchmarks" / "cache_race.py", 3)
    assert done.returncode == 0 and done.stdout.startswith("0 of 3"), done.stdout + done.stderr
