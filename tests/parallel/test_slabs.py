import numpy as np
import pytest

from dynsc_hpc.parallel.slabs import Slabs

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("total", [1, 50])
@pytest.mark.parametrize(("dtype", "runs"), [(float, 4), (np.int32, 1), (bool, 3), (float, 0)])
def test_slabs_are_in_file_order_and_come_back(team, total, dtype, runs):
    random = np.random.default_rng(3)
    owned = random.permutation(total)[random.integers(team.size, size=total) == team.rank]
    whole = random.integers(0, 9, (runs, total, 3)).astype(dtype)
    slabs = Slabs(team, owned, total)
    slab = slabs.to_slab(whole[:, owned], axis=1)
    np.testing.assert_array_equal(slab, whole[:, slabs.nodes], strict=True)
    np.testing.assert_array_equal(slabs.from_slab(slab, axis=-2), whole[:, owned], strict=True)


@pytest.mark.parametrize("piece_bytes", [1, 2000, 10**6])
def test_the_size_of_the_pieces_changes_nothing(team, monkeypatch, piece_bytes):
    monkeypatch.setattr("dynsc_hpc.parallel.slabs.PIECE_BYTES", piece_bytes)
    owned, whole = np.arange(20)[::-1][team.rank :: team.size], np.random.default_rng(3).random((5, 4, 20, 3))
    slabs = Slabs(team, owned, 20)
    np.testing.assert_array_equal(slabs.to_slab(whole[:, :, owned], 2), whole[:, :, slabs.nodes])
    np.testing.assert_array_equal(slabs.from_slab(whole[:, :, slabs.nodes], 2), whole[:, :, owned])


def test_one_part_is_not_copied(team):
    array = np.ones((5, 2))
    assert Slabs(team.alone(), np.arange(5), 5).to_slab(array, 0) is array
