"""The displacements of the collocation runs, gathered in a sketch as the runs go."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.checkpoints import ArrayPiece
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.study.learning_config import AUTO
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.reduced.incremental_svd import IncrementalSVD
from dynsc_hpc.surrogates.surrogate import TrainingData

FEWEST_ROWS = 8
_MOST_ROWS = 320
_COMPRESSED_SHARE = 0.6
_DEFAULT_BYTES = 1 << 30
_MOST_TIMES, _FEWEST_TIMES, _MOST_SNAPSHOTS = 160, 24, 2400
_VELOCITY_TIMES = 16
_CHEAP_STRIDE = 256  # steps; compressing a snapshot costs about as much as five explicit steps


def sketch_rows(study: Study, nodes: int) -> int:
    """How many displacement fields the memory budget holds. It is for all mesh parts together."""
    return min(_MOST_ROWS, (study.learning.max_bytes or _DEFAULT_BYTES) // (8 * 3 * nodes))


def nodal_piece(io: DistributedIO, fields: Floats) -> ArrayPiece:
    """For a file: (n, owned, 3), which all sample groups have alike. Collective."""
    mine = io.share(0, len(fields))
    return io.piece(fields[mine], 0, mine, len(fields))


def spread(count: int, most: int) -> Ints:
    """At most `most` evenly spaced indices below `count`, among them the last."""
    return np.unique(np.linspace(count - 1, 0, min(count, most)).round().astype(int))


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The runs' displacements at some `steps`, as `coordinates @ shapes`."""

    shapes: Floats
    """(shapes, local nodes, 3), orthonormal in the nominal mass."""
    coordinates: Floats
    """(steps, runs, shapes)."""
    steps: Ints
    velocities: Floats
    """At some saved times, as far as they lie in the span of the shapes: (states, shapes)."""


class SnapshotCollector:
    """Each mesh part keeps its own nodes of all the runs, so the sketch does not depend on the number of ranks.

    Every method is collective.
    """

    def __init__(self, model: Solid, io: DistributedIO, nominal: Batch) -> None:
        self._model, self._io, self._nominal = model, io, nominal
        self.capacity = sketch_rows(model.study, model.total)
        self._sketch = self._empty_sketch()
        self._steps: list[int] = []

    def _empty_sketch(self) -> IncrementalSVD:
        return IncrementalSVD(
            self._model.parts, 3 * self._model.owned, int(_COMPRESSED_SHARE * self.capacity), self.capacity
        )

    @cached_property
    def _root_mass(self) -> Floats:
        return np.sqrt(self._model.body.mass(self._nominal)[: self._model.owned])

    def _add(self, sketch: IncrementalSVD, displacements: Floats) -> None:
        sketch.add((displacements * self._root_mass).reshape(len(displacements), -1))

    @staticmethod
    def _most_times(runs: int) -> int:
        return int(np.clip(_MOST_SNAPSHOTS // runs, _FEWEST_TIMES, _MOST_TIMES))

    def _stride(self, runs: int) -> int:
        """Where another surrogate may yet be chosen, the snapshots are so few that they cost next to nothing."""
        study, times = self._model.study, self._most_times(runs)
        if study.learning.library == AUTO:
            times = min(times, max(study.time.steps // _CHEAP_STRIDE, self.capacity // runs, 1))
        return study.learning.every * -(-study.time.steps // (times * study.learning.every))

    def observe(self, runs: Ensemble, count: int) -> None:
        """Take a snapshot of all `count` runs, if one is due."""
        if runs.step % self._stride(count) == 0 and runs.step not in self._steps[-1:]:
            self._add(self._sketch, self._io.ranks.groups.concatenate(runs.fields()[0]))
            self._steps.append(runs.step)

    def snapshots(self, data: TrainingData, runs: int) -> Snapshots:
        """Those that were observed, together with the runs' saved times."""
        model, sketch, steps = self._model, self._empty_sketch(), list(self._steps)
        sketch.take_up(self._sketch.rows, self._sketch.coordinates)
        saved = model.study.saved_steps()
        for index in spread(len(saved), self._most_times(runs)).tolist():
            if saved[index] not in steps:
                with self._io.ranks.world.together():
                    data.check_stop()
                self._add(sketch, self._io.read(data.runs, f"{COLLOCATION}/displacement", (index,), slice(0, runs)))
                steps.append(int(saved[index]))
        sketch.compress()
        rows = sketch.rows
        sizes = np.sqrt(model.parts.sum(np.einsum("ij,ij->i", rows, rows)))
        rows /= sizes[:, None]
        lower = np.linalg.cholesky(model.parts.sum(rows @ rows.T))  # the smallest rows are orthogonal to few digits
        shapes = (np.linalg.inv(lower) @ rows).reshape(len(rows), model.owned, 3) / self._root_mass
        coordinates = ((sketch.coordinates * sizes) @ lower).reshape(len(steps), runs, len(rows))
        order = np.argsort(steps)
        velocities = self._velocities(data, runs, shapes)
        return Snapshots(model.with_ghosts(shapes), coordinates[order], np.array(steps)[order], velocities)

    def _velocities(self, data: TrainingData, runs: int, shapes: Floats) -> Floats:
        model, found = self._model, []
        for index in spread(len(model.study.saved_steps()), _VELOCITY_TIMES).tolist():
            velocity = self._io.read(data.runs, f"{COLLOCATION}/velocity", (index,), slice(0, runs))
            found.append(np.tensordot(velocity * self._root_mass**2, shapes, ((1, 2), (1, 2))))
        return model.parts.sum(np.concatenate(found))

    def state(self) -> dict[str, Any]:
        rows, coordinates = self._sketch.rows, self._sketch.coordinates
        entries: dict[str, Any] = {"steps": self._steps, "row count": len(rows), "compressed": coordinates.shape}
        if len(rows):
            entries["rows"] = nodal_piece(self._io, rows.reshape(len(rows), self._model.owned, 3))
        return entries | ({"coordinates": self._io.once(coordinates)} if coordinates.size else {})

    def restore(self, saved: SavedState) -> None:
        self._steps, count = list(saved.get("steps", ())), saved.get("row count", 0)
        rows = saved.distributed("rows", (), slice(0, count)) if count else np.zeros((0, self._model.owned, 3))
        compressed = saved.has_array("coordinates")
        coordinates = saved.whole("coordinates") if compressed else np.zeros(saved.get("compressed", (0, 0)))
        self._sketch.take_up(rows.reshape(count, 3 * self._model.owned), coordinates)
