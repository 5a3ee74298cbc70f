"""A function train: f(x_1, ..., x_d) = G_1(x_1) G_2(x_2) ... G_d(x_d), with a matrix of series for each variable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.surrogates.function_train.axis import Axis


@dataclass(frozen=True, eq=False)
class Train:
    """One equation's rate. Its variables rise, so those that are fixed in a sample come first."""

    axes: tuple[Axis, ...]
    cores: tuple[Floats, ...]
    """For each axis: (rank before, polynomials, rank after)."""

    def leading(self, variables: Floats, count: int) -> Floats:
        """The product of the first `count` cores at `variables` (variables, n): (n, rank)."""
        product = np.ones((variables.shape[1], 1))
        for axis, core in zip(self.axes[:count], self.cores, strict=False):
            matrices = np.einsum("nk,akb->nab", axis.basis(variables[axis.variable]), core)
            product = np.einsum("na,nab->nb", product, matrices)
        return product

    def __call__(self, variables: Floats) -> Floats:
        return self.leading(variables, len(self.axes))[:, 0]


def flatten(trains: list[Train]) -> dict[str, Floats | Ints]:
    """All trains as a few flat arrays, by the names that they have in a result."""
    axes = [
        (k, axis, core) for k, train in enumerate(trains) for axis, core in zip(train.axes, train.cores, strict=True)
    ]
    return {
        "axes": np.array([(k, axis.variable, len(axis.sizes), *core.shape[::2]) for k, axis, core in axes], np.int64),
        "scales": np.array([axis.scale for _, axis, _ in axes]),
        "edges": np.concatenate([axis.edges for _, axis, _ in axes]),
        "sizes": np.array([size for _, axis, _ in axes for size in axis.sizes], np.int64),
        "cores": np.concatenate([core.ravel() for _, _, core in axes]),
    }


def unflatten(axes: Ints, scales: Floats, edges: Floats, sizes: Ints, cores: Floats) -> list[Train]:
    """The inverse of `flatten`."""
    found: dict[int, list[tuple[Axis, Floats]]] = {}
    for (equation, variable, pieces, before, after), scale in zip(axes.tolist(), scales.tolist(), strict=True):
        axis = Axis(variable, edges[: pieces + 1], tuple(sizes[:pieces].tolist()), scale)
        count = before * sum(axis.sizes) * after
        found.setdefault(equation, []).append((axis, cores[:count].reshape(before, -1, after)))
        edges, sizes, cores = edges[pieces + 1 :], sizes[pieces:], cores[count:]
    return [Train(*zip(*pairs, strict=True)) for pairs in found.values()]
