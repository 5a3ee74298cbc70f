"""The monomial library on a solid, kept stable by shrinking each node's fit toward the elastic one."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.surrogates.sindy.elastic_library import ElasticLibrary
from dynsc_hpc.surrogates.sindy.library import RunFit
from dynsc_hpc.surrogates.sindy.monomial_library import MonomialLibrary
from dynsc_hpc.surrogates.sindy.triangular import fold_each


class SolidMonomialLibrary(MonomialLibrary):
    """No term is dropped: a thresholded row no longer balances its neighbours', and has growing modes."""

    holds_out = False

    def __init__(self, model: Model) -> None:
        """Collective over the parts."""
        self._elastic = ElasticLibrary(model)
        stencils = self._elastic.stencils
        self._row = np.repeat(np.arange(len(stencils.node)), np.diff(stencils.first))
        self._other = stencils.columns != stencils.node[self._row]
        nodes, columns = stencils.node[self._row][self._other], stencils.columns[self._other]
        # Slots follow the mesh file's order, so that a fit means the same under any partition.
        links, first, which = np.unique(
            nodes * model.total + model.region.part.nodes[columns], return_index=True, return_inverse=True
        )
        slots = np.arange(len(links)) - np.searchsorted(links, nodes[first] * model.total)
        count = model.parts.max(int(slots.max(initial=0))) + 1
        neighbours = np.repeat(np.arange(model.owned)[:, None], count, axis=1)
        neighbours[nodes[first], slots] = columns[first]
        self._slot = slots[which]
        super().__init__(model, neighbours, constant=False)

    def _expansion(self) -> Floats:
        """Each elastic term as linear monomials: (owned, elastic terms, equations, slots × 3)."""
        elastic, row = self._elastic, self._row[self._other]
        table = np.zeros((self.model.owned, elastic.slots, 2, 3, self.neighbours.shape[1], 3))
        for kind, blocks in enumerate(elastic.stencils.blocks()):
            table[elastic.stencils.node[row], elastic.stencils.slot[row], kind, :, self._slot] = blocks[self._other]
        flat = table.reshape(self.model.owned, 2 * elastic.slots, 3, 3 * self.neighbours.shape[1])
        return flat * self.model.observed[:, None, :, None]

    def solve(self, factors: Floats) -> RunFit:
        expansion, terms = self._expansion(), len(self.names)
        linear = expansion.shape[3]
        columns = np.einsum("nij,ntcj->ntci", factors[0, :, :, :linear], expansion)
        blocks = np.concatenate([columns, factors[0, :, None, :, terms:].swapaxes(2, 3)], axis=1)
        elastic = np.zeros((1, len(blocks), self._elastic.columns, self._elastic.columns))
        fold_each(elastic[0], np.ascontiguousarray(blocks.reshape(*blocks.shape[:2], 3 * self.columns)))
        priors = np.zeros((len(blocks), 3, terms))
        priors[:, :, :linear] = np.einsum("nt,ntcj->ncj", self._elastic.solve(elastic).coefficients[:, 0], expansion)
        return RunFit(self.shrunk(factors[0], priors, self.ridge))
