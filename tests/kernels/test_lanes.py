import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dynsc_hpc.kernels import cache
from dynsc_hpc.kernels.lanes import load, store
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.noise import noise
from dynsc_hpc.solids.hex8_kernel import inverse_cube_root


@cache.inlined
def _roots(values):
    store(values, 0, inverse_cube_root(load(values, 0, 8)))


def roots(values):
    values = np.array(values, float)
    _called(values)
    return values


@cache.numba.njit
def _called(values):
    _roots(values)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.floats(1e-300, 1e300), min_size=8, max_size=8))
def test_the_cube_root_is_right_for_any_positive_number(values):
    np.testing.assert_allclose(roots(values), 1 / np.cbrt(values), rtol=1e-15)


def test_the_cube_root_of_anything_else_is_nan():
    assert np.isnan(roots([0.0, -0.0, -1.0, -1e-300, -1e300, np.nan, -np.inf, -8.0])).all()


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
