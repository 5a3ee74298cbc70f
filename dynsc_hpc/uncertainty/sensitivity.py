"""Sobol indices from sums that can be gathered a few samples at a time, on any number of ranks."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.uncertainty import designs
from dynsc_hpc.uncertainty.space import ParameterSpace

_ROUND_OFF = 1e-12  # a standard deviation below this share of the scale is noise


class SobolDesign:
    """Saltelli's design: for each base point, a group of A, B, and A with each parameter in turn from B."""

    def __init__(self, space: ParameterSpace, base_count: int, seed: int) -> None:
        if space.from_table or space.correlation_factor is not None:
            raise ValueError("Sobol indices need independent parameters")
        self._space, self._base_count, self._seed = space, base_count, seed
        self._varying = space.varying
        self.group = len(self._varying) + 2
        self.terms = 3 * len(self._varying) + 3

    @cached_property
    def points(self) -> Floats:
        """(base_count * group, P), with the rows of each group consecutive."""
        k, total = len(self._varying), len(self._space.names)
        base = designs.sobol(self._base_count, 2 * k, self._seed)
        from_b = np.vstack([np.zeros(k), np.ones(k), np.eye(k)]).astype(bool)
        unit = np.full((self._base_count, self.group, total), 0.5)
        unit[:, :, self._varying] = np.where(from_b, base[:, None, k:], base[:, None, :k])
        return self._space.from_unit(unit.reshape(self._base_count * self.group, total))

    def sums(self, values: Floats, shift: Floats | float) -> Floats:
        """(terms, ...) from the values (groups * group, ...) at whole groups of `points`. Sums add.

        `shift` (...) is a rough mean, the same in every call. Each entry leaves out the groups in which
        it is not finite, so the result does not depend on how a field is split.
        """
        groups = values.reshape(len(values) // self.group, self.group, *values.shape[1:])
        kept = np.asarray(np.isfinite(groups).all(axis=1))
        centred = np.where(kept[:, None], groups - np.where(np.isfinite(shift), shift, 0.0), 0.0)
        pair, change = centred[:, :2], centred[:, 2:] - centred[:, :1]
        return np.concatenate(
            [
                [kept.sum(axis=0), pair.sum(axis=(0, 1)), np.einsum("gk...,gk...->...", pair, pair)],
                change.sum(axis=0),
                np.einsum("gk...,g...->k...", change, centred[:, 1]),
                np.einsum("gk...,gk...->k...", change, change),
            ]
        )

    def indices(self, sums: Floats, scale: Floats | float) -> tuple[Floats, Floats]:
        """First-order (Saltelli) and total (Jansen) indices, each (P, ...), between 0 and 1.

        They are 0 where the spread is round-off against `scale`, the size of each state, which broadcasts to (...).
        """
        first, total = np.zeros((2, len(self._space.names), *sums.shape[1:]))
        with np.errstate(all="ignore"):  # no groups, no variance or an overflow: all end as 0 below
            means = sums / sums[0]
            mean, square = means[1] / 2, means[2] / 2
            change, product, change_squared = np.split(means[3:], 3)
            variance = square - mean**2
            real = np.isfinite(means).all(axis=0) & (np.sqrt(variance) > _ROUND_OFF * scale)
            real &= variance > _ROUND_OFF * square  # else it is what cancellation left of a poor shift
            first[self._varying] = np.where(real, (product - mean * change) / variance, 0.0)
            total[self._varying] = np.where(real, change_squared / (2 * variance), 0.0)
        return first.clip(0, 1), total.clip(0, 1)
