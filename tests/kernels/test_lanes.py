import numpy as np

from dynsc_hpc.kernels import cache
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.noise import noise


def test_arrays_start_on_a_cache_line():
    assert {zeros(n, 3).ctypes.data % 64 for n in range(1, 50)} == {0}


def test_noise_is_uniform_and_belongs_to_the_node():
    draws = noise(np.arange(20_000), 2, seed=3)
    assert np.array_equal(noise(np.array([77, 5]), 2, seed=3), draws[[77, 5]])
    assert np.abs(np.sort(draws.ravel()) - np.linspace(0, 1, draws.size)).max() < 0.01
    assert abs(np.corrcoef(draws.ravel(), noise(np.arange(20_000), 2, seed=4).ravel())[0, 1]) < 0.02


def test_a_cache_that_cannot_be_written_gives_way_to_a_temporary_one(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DYNSC_CACHE", str(tmp_path / "file" / "cache"))
    folder = cache.cache_folder.__wrapped__()
    assert folder.is_dir() and tmp_path not in folder.parents
