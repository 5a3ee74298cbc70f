"""PETSc's matrices and vectors for a few runs side by side, in rows that follow the mesh partition."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.model import Model


class PetscLayout:
    """The unknowns are ordered (owned, lanes, components). Every method is collective over the mesh parts."""

    def __init__(self, petsc: Any, model: Model, lanes: int) -> None:
        self._petsc, self._model, self._lanes = petsc, model, lanes
        pattern, counts, size = model.pattern, model.parts.allgather(model.owned), len(model.components)
        self._sizes = model.owned * lanes * size, model.total * lanes * size
        numbers = sum(counts[: model.parts.rank]) + np.arange(model.owned, dtype=float)
        numbers = model.with_ghosts(numbers[None, :, None])[0, :, 0].astype(np.int64)
        lane = np.arange(lanes)[:, None]
        rows, columns = (pattern.rows * lanes + lane).ravel(), (numbers[pattern.columns] * lanes + lane).ravel()
        order = np.lexsort((columns, rows))
        # Each block holds its values' places in a tangent, and SciPy spreads them over the scalar rows.
        places = (order[:, None] * size**2 + np.arange(size**2)).reshape(-1, size, size)
        first = np.searchsorted(rows[order], np.arange(model.owned * lanes + 1))
        spread = scipy.sparse.bsr_matrix((places, columns[order], first), self._sizes, blocksize=(size, size)).tocsr()
        self._places = spread.data
        self._rows = spread.indptr.astype(petsc.IntType), spread.indices.astype(petsc.IntType)

    def vector(self) -> Any:
        return self._petsc.Vec().createMPI(self._sizes, len(self._model.components), self._model.parts.comm)

    def matrix(self) -> Any:
        size, comm = len(self._model.components), self._model.parts.comm
        matrix = self._petsc.Mat().createAIJ((self._sizes, self._sizes), size, csr=self._rows, comm=comm)
        matrix.setOption(self._petsc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix

    def fill(self, matrix: Any, tangent: Floats) -> None:
        """From `tangent` (lanes, entries, components, components)."""
        matrix.setValuesCSR(*self._rows, tangent.take(self._places))
        matrix.assemble()

    def write(self, vector: Any, values: Floats) -> None:
        """From `values` (owned, components, lanes)."""
        vector.setArray(values.swapaxes(1, 2).ravel())

    def read(self, vector: Any) -> Floats:
        """A copy, as (owned, components, lanes)."""
        shape = self._model.owned, self._lanes, len(self._model.components)
        return vector.getArray(readonly=True).reshape(shape).swapaxes(1, 2).copy()

    def give_rigid_modes(self, matrix: Any, modes: Floats) -> None:
        """Tell multigrid which motions cost nothing: (modes, owned, components)."""
        model = self._model
        gram = model.parts.sum(np.einsum("anc,bnc->ab", modes, modes)) * self._lanes
        vectors = [self.vector() for _ in modes]
        for vector, mode in zip(vectors, np.tensordot(np.linalg.inv(np.linalg.cholesky(gram)), modes, 1), strict=True):
            self.write(vector, np.repeat(mode[:, :, None], self._lanes, axis=2))
        space = self._petsc.NullSpace().create(vectors=vectors, comm=model.parts.comm)
        matrix.setNearNullSpace(space)
        for each in (space, *vectors):
            each.destroy()
