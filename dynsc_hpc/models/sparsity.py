"""Which nodes' states each node's rates may depend on: the sparsity of every tangent of a model."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.partition import element_graph
from dynsc_hpc.models.domain import Region


class SparsityPattern:
    """Owned node n has the entries `first[n]:first[n + 1]`, whose `columns` are local nodes, ascending."""

    def __init__(self, region: Region) -> None:
        owned, self._local = region.part.owned, len(region.part.nodes)
        nodes = np.arange(owned)
        keys = [self._key(nodes, nodes), self._key(nodes[:, None], region.neighbours).ravel()]
        if region.mesh is not None and owned:
            keys.append(self._key(*element_graph(region.mesh.elements, self._local)[:owned].nonzero()))
        self._keys = np.unique(np.concatenate(keys))
        self.rows, self.columns = np.divmod(self._keys, max(self._local, 1))
        self.first = np.searchsorted(self.rows, np.arange(owned + 1))
        self.diagonal = self.find(nodes, nodes)

    def _key(self, rows: Ints, columns: Ints) -> Ints:
        return rows.astype(np.int64) * self._local + columns.astype(np.int64)

    def find(self, rows: Ints, columns: Ints) -> Ints:
        """The entries of these pairs of nodes."""
        return np.searchsorted(self._keys, self._key(rows, columns))

    def slots(self, neighbours: Ints) -> Ints:
        """The entry of each slot of `neighbours`, as (slots, owned)."""
        return self.find(np.arange(len(neighbours)), neighbours.T)

    def zeros(self, lanes: slice, components: int) -> Floats:
        """A tangent with nothing in it: (lanes, entries, components, components)."""
        return np.zeros((lanes.stop - lanes.start, len(self.rows), components, components))
