import numpy as np
import pytest
from scipy import sparse

from dynsc_hpc.mesh.partition import Partition
from dynsc_hpc.parallel.halo import Halo

pytestmark = pytest.mark.mpi

GRAPHS = {
    "random": sparse.random(90, 90, 0.03, random_state=1),
    "one way": sparse.eye(40, k=1),
    "no edges": sparse.eye(30),
    "two nodes": np.ones((2, 2)),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_ghost_rows_get_their_owners_values(team, name):
    graph = sparse.csr_matrix(GRAPHS[name])
    part = Partition(graph, team.size, np.zeros((graph.shape[0], 1))).part(team.rank)
    halo = Halo(team, part.sends, part.receives)
    assert halo.active == (team.size > 1)
    random = np.random.default_rng(2)
    for trailing in [(), (3, 4), (3, 0), (3, 4), (2, 5000)]:
        whole = random.normal(size=(part.total, *trailing))
        local = whole[part.nodes]
        local[part.owned :] = np.nan
        halo.exchange(local)
        np.testing.assert_array_equal(local, whole[part.nodes])
    halo.free()
