"""The Jacobian of a tile's whole rates: the dynamics' own tangent where that is all of it, else finite differences."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.trial_step import TrialStep

_STEP = 2.0**-26  # the root of round-off
_LEAST_SHARE = 1e-4  # of a state's size: a difference is taken on this scale at least


def whole_pattern(model: Model) -> tuple[Ints, Ints]:
    """The row and the column of every mesh part's entries, as nodes of the whole domain. Collective."""
    nodes, pattern = model.region.part.nodes.astype(np.int64), model.pattern
    return model.parts.concatenate(nodes[pattern.rows]), model.parts.concatenate(nodes[pattern.columns])


class Jacobians:
    def __init__(self, model: Model) -> None:
        self._model = model

    def at(self, step: TrialStep, sizes: Floats) -> Floats:
        """The last field's rates by the first field, at the step's start: (lanes, entries, rate, state)."""
        tile, model = step.evaluate.tile, self._model
        approximate = tile.dynamics.tangent_is_approximate
        if not (approximate or tile.external_loads.reads_state):
            with suppress(NotImplementedError):
                tangent = step.evaluate.tangent(step.lanes, step.time_at(0), step.fields)
                return tangent * model.free[model.pattern.rows, :, None]
        return self._differences(step, sizes[0, 0])

    def _differences(self, step: TrialStep, sizes: Floats) -> Floats:
        model, pattern, colours = self._model, self._model.pattern, self._colours
        scales = np.maximum(model.parts.max(np.abs(step.fields[0]).max(axis=0, initial=0.0)), _LEAST_SHARE * sizes)
        largest = scales.max(axis=0)
        moves = _STEP * np.where(scales > 0, scales, _LEAST_SHARE * np.where(largest > 0, largest, 1.0))
        tangent = pattern.zeros(slice(0, len(step.lanes)), len(moves))
        for nodes, entries in colours:
            for component, move in enumerate(moves):
                moved = step.fields.copy()
                moved[0, nodes, component] += move
                slopes = (step.rates_at(0, moved)[-1] - step.rates[-1]) / move
                tangent[..., component][:, entries] = slopes[pattern.rows[entries]].transpose(2, 0, 1)
        return np.where(np.isfinite(tangent), tangent, 0.0)  # at the edge of a function's domain

    @cached_property
    def _colours(self) -> list[tuple[Ints, Ints]]:
        """Groups of nodes of which no node reads two, each as its owned nodes and the entries in its columns."""
        model = self._model
        rows, columns = whole_pattern(model)
        reads = scipy.sparse.csr_matrix((np.ones(len(rows), bool), (rows, columns)), (model.total, model.total))
        rivals, colours = (reads.T @ reads).tocsr(), np.full(model.total, -1)
        for node in range(model.total):
            taken = set(colours[rivals.indices[rivals.indptr[node] : rivals.indptr[node + 1]]].tolist())
            colours[node] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
        local = colours[model.region.part.nodes]
        return [
            (np.flatnonzero(local[: model.owned] == colour), np.flatnonzero(local[model.pattern.columns] == colour))
            for colour in range(colours.max() + 1)
        ]
