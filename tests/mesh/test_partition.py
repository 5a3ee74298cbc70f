import itertools

import numpy as np
import pytest
from scipy import sparse

from dynsc_hpc.mesh import metis as cutting
from dynsc_hpc.mesh.partition import Partition, element_graph


def brick(*shape):
    """The graph and the coordinates of a block of hexahedra, with its nodes shuffled."""
    ids = np.random.default_rng(0).permutation(np.prod(shape)).reshape(shape)
    corners = itertools.product([slice(-1), slice(1, None)], repeat=3)
    coordinates = np.empty((ids.size, 3))
    coordinates[ids.ravel()] = np.indices(shape).reshape(3, -1).T
    return element_graph(np.stack([ids[corner].ravel() for corner in corners], axis=1), ids.size), coordinates


def test_nodes_of_one_element_are_neighbours():
    graph, coordinates = brick(4, 3, 5)
    np.testing.assert_array_equal(graph.toarray(), abs(coordinates[:, None] - coordinates).max(axis=2) <= 1)


@pytest.mark.parametrize(("total", "count"), [(80, 1), (80, 2), (80, 5), (80, 20), (3, 7)])
def test_parts_fit_together(total, count, capfd):
    graph = sparse.random(total, total, min(1, 2 / total), "csr", random_state=4)
    partition = Partition(graph, count, np.zeros((total, 1)))
    parts = [partition.part(number) for number in range(count)]
    assert sorted(node for part in parts for node in part.nodes[: part.owned]) == list(range(total))
    for number, part in enumerate(parts):
        owned = set(part.nodes[: part.owned].tolist())
        reads = {node: set(graph[node].indices.tolist()) for node in owned}
        interior = {node for node in owned if reads[node] <= owned}
        assert part.nodes[: part.interior].tolist() == sorted(interior)
        assert part.nodes[part.interior : part.owned].tolist() == sorted(owned - interior)
        assert sorted(part.nodes[part.owned :]) == sorted(set().union(*reads.values()) - owned)
        arriving = [parts[other].nodes[parts[other].sends[number]].tolist() for other in part.receives]
        assert arriving == [part.nodes[rows].tolist() for rows in part.receives.values()]
        assert sum(map(len, arriving)) == len(part.nodes) - part.owned
        assert all(number in parts[other].receives and max(part.sends[other]) < part.owned for other in part.sends)
        places = {node: place for place, node in enumerate(part.nodes.tolist())}
        assert part.local(np.arange(total)).tolist() == [places.get(node, -1) for node in range(total)]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("contract_above", [10**6, 0])
def test_a_long_brick_is_cut_evenly_across(monkeypatch, contract_above):
    monkeypatch.setattr(cutting, "CONTRACT_ABOVE", contract_above)
    graph, coordinates = brick(160, 8, 8)
    first, again = Partition(graph, 4, coordinates), Partition(graph, 4, coordinates)
    parts = [first.part(number) for number in range(4)]
    assert max(part.owned for part in parts) <= 1.04 * 160 * 64 / 4
    assert sum(len(part.nodes) - part.owned for part in parts) <= 1.5 * 6 * 64  # three plane cuts
    np.testing.assert_array_equal(again.part(2).nodes, parts[2].nodes)
