import numpy as np
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.mesh.validity import check_mesh


def test_the_plate_has_the_published_counts():
    mesh = notched_plate()
    assert (mesh.coordinates.shape, mesh.elements.shape) == ((2558, 3), (1169, 8))


@pytest.mark.parametrize("refine", [1, 3])
def test_refining_keeps_the_geometry(refine):
    mesh = notched_plate(refine)
    check_mesh(mesh)
    corners = mesh.coordinates[mesh.elements]
    np.testing.assert_allclose(corners[:, 6] - corners[:, 0], 0.05 / refine)
    assert len(mesh.elements) == 1169 * refine**3
    x, y, _ = corners.mean(axis=1).T
    np.testing.assert_array_equal(mesh.element_block == mesh.block("glass"), y > 0.65)
    for left, right in ((0.75, 0.95), (1.65, 1.9), (2.6, 2.8)):
        assert not ((left < x) & (x < right) & (y < 0.35)).any()
    x, y, z = mesh.coordinates.T
    np.testing.assert_array_equal(mesh.node_sets[1], np.flatnonzero(x == 0))
    np.testing.assert_array_equal(mesh.node_sets[2], np.flatnonzero((y == 0) & (x > 2.799)))
    np.testing.assert_array_equal(np.lexsort((z, y, x)), np.arange(len(x)))


def test_blocks_and_node_sets_by_id_or_name():
    mesh = notched_plate()
    assert [mesh.block(key) for key in (2, "2", "Block_2", "GLASS", 1)] == [1, 1, 1, 1, 0]
    assert [mesh.node_set(key) for key in (2, "2", "nodelist_2")] == [2, 2, 2]
    with pytest.raises(InputError, match="Did you mean 'glass'"):
        mesh.block("glas")
    with pytest.raises(InputError, match=r"no node set '7'\. Its node sets are: 1, 2"):
        mesh.node_set(7)
