"""The defect of the surrogate at the collocation nodes, which corrects the samples and estimates their error.

The surrogate is run freely at each node, and its defect is the exact run less that. Where defects are
small and vary smoothly with the parameters, their interpolant is most of each sample's error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.recorded_fields import recorded_slabs
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.surrogate import Surrogate

_SMALL, _LARGE = 0.1, 0.3  # of the field's size: the correction fades out between these
_SMOOTH, _ROUGH = 0.75, 1.0  # and between these; independent noise at each node has a roughness of 1
_LEAST_LEFT = 0.1  # of the defect, after any correction


def free_runs(context: JobContext, result: SharedFile, surrogate: Surrogate) -> Sweep:
    """The sweep that writes the defects."""

    def receive(frame: Frame) -> None:
        index = (frame.index, frame.mine, context.io.slabs.nodes)
        for name, free in zip(context.model.fields, context.io.slabs.to_slab(frame.fields, 2), strict=True):
            result.write(f"surrogate/defect/{name}", index, result.read(f"{COLLOCATION}/{name}", index) - free)
        for name, rows, values in recorded_slabs(context.model, context.io, frame.records):
            index = (frame.index, frame.mine, rows)
            defect = result.read(f"{COLLOCATION}/{name}", index) - (np.nan if values is None else values)
            result.write(f"surrogate/defect/{name}", index, defect)

    return Sweep(context, "correction", context.batch(surrogate.grid.points), surrogate.start, receive, warns=False)


@dataclass(frozen=True)
class Defect:
    """The exact runs minus the surrogate's, for one field at one saved time."""

    values: Floats
    """(collocation nodes, this rank's slab of nodes, components)."""
    gram: Floats
    """Their inner products over the whole mesh."""
    roughness: float
    """The size of what a plane through them misses, against their own."""
    weight: float
    """How much of the correction is applied."""

    def error(self, weights: Floats) -> float:
        """The mean norm of what is left in the samples with these interpolation `weights`."""
        if not np.isfinite(self.gram).all():
            return np.inf
        size = np.sqrt(np.abs(np.einsum("ij,ij->i", weights @ self.gram, weights))).mean()
        return float(size * np.hypot(1 - self.weight, self.weight * max(self.roughness, _LEAST_LEFT)))


class Correction:
    def __init__(self, context: JobContext, result: SharedFile, surrogate: Surrogate) -> None:
        self._context, self._result, self.surrogate = context, result, surrogate
        points = surrogate.grid.points
        ranges = np.ptp(points, axis=0)
        plane = np.column_stack([np.ones(len(points)), (points - points[0])[:, ranges > 0] / ranges[ranges > 0]])
        self._plane = np.linalg.qr(plane)[0]

    def applies(self, index: int) -> bool:
        """With "auto", not under exact fits: their defect is round-off, however much it has grown."""
        choice, step = self._context.study.learning.correction, self._context.saved_steps[index]
        if self.surrogate.always_corrected:
            return True
        return bool(step and not self.surrogate.exact_until(step)) if choice == "auto" else bool(choice)

    def runs(self, index: int, field: str, rows: slice) -> Floats:
        """The collocation runs at one saved time: (runs, rows, components)."""
        return self._result.read(f"{COLLOCATION}/{field}", (index, slice(None), rows))

    def largest(self, index: int, field: str) -> float:
        """The largest norm of any collocation run, up to this saved time."""
        return float(self._result.read(f"surrogate/size/{field}", (slice(index + 1),)).max())

    def component_errors(self, defect: Defect, weights: Floats) -> Floats:
        """`Defect.error` for each component by itself, which has its own roughness. Collective over the mesh parts."""
        by_component = defect.values.transpose(2, 0, 1)
        with np.errstate(all="ignore"):
            grams = self._context.ranks.parts.sum(by_component @ by_component.swapaxes(1, 2))
            total = np.einsum("cjj->c", grams)
            missed = np.maximum(total - np.einsum("ja,cjk,ka->c", self._plane, grams, self._plane), 0.0)
            count, rank = self._plane.shape
            roughness = np.sqrt(missed / max(count - rank, 1) * count / np.where(total > 0, total, 1.0))
            sizes = np.sqrt(np.abs(np.einsum("cij,ij->ci", weights @ grams, weights))).mean(axis=1)
            left = np.hypot(1 - defect.weight, defect.weight * np.maximum(roughness, _LEAST_LEFT))
        return np.nan_to_num(sizes * left, nan=np.inf, posinf=np.inf)

    def defect(self, index: int, field: str, rows: slice | None = None) -> Defect:
        """Of a nodal field, or of this rank's `rows` of a recorded one. Collective over the mesh parts."""
        context = self._context
        values = self._result.read(f"surrogate/defect/{field}", (index, slice(None), rows or context.io.slabs.nodes))
        flat = values.reshape(len(values), values[0].size)
        with np.errstate(all="ignore"):
            gram = context.ranks.parts.sum(flat @ flat.T)
            count, rank, total = len(gram), self._plane.shape[1], np.trace(gram)
            if not (np.isfinite(total) and total > 0):
                return Defect(values, gram, 0.0, 0.0)
            missed = max(total - np.trace(self._plane.T @ gram @ self._plane), 0.0)
            roughness = float(np.sqrt(missed / max(count - rank, 1) * count / total))
            size = 0.0 if rows else np.sqrt(total / count) / np.float64(self.largest(index, field))
        weight = float(self.applies(index))
        if context.study.learning.correction == "auto" and not self.surrogate.always_corrected:
            weight *= np.interp(size, (_SMALL, _LARGE), (1, 0)) * np.interp(roughness, (_SMOOTH, _ROUGH), (1, 0))
        return Defect(values, gram, roughness, float(weight))
