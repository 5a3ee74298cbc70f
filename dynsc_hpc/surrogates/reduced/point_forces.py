"""The reduced force of some quadrature points, for one tile of runs."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import aligned, round_up, zeros
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.point_stress import GROUP, point_kernel
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced import step_kernels as kernels
from dynsc_hpc.surrogates.reduced.points import PointKind, QuadraturePoints
from dynsc_hpc.surrogates.reduced.step_kernels import GROUP_ROWS, ROWS_AT_ONCE, WIDTH


def padded(count: int) -> int:
    """The rows of a tile's arrays, for so many coordinates."""
    return round_up(count, ROWS_AT_ONCE)


def to_lanes(by_run: Floats) -> Floats:
    """From (runs, coordinates) to (padded coordinates, width). The last run fills the spare lanes."""
    lanes = zeros(padded(by_run.shape[1]), WIDTH)
    lanes[: by_run.shape[1]] = by_run[np.minimum(np.arange(WIDTH), len(by_run) - 1)].T
    return lanes


class PackedPoints:
    """Points as the kernels read them: each of `pieces` is filled up to whole groups with points of no weight."""

    def __init__(self, pieces: Sequence[QuadraturePoints], coordinates: int) -> None:
        self.pieces = pieces
        self.starts = np.cumsum([0, *(round_up(len(piece.weights), GROUP) for piece in pieces)])
        self.rows = zeros(self.starts[-1], 9, padded(coordinates))
        self.numbers = []
        """For each piece, what its kernel takes as "weights"."""
        for piece, start in zip(pieces, self.starts, strict=False):
            count = len(piece.weights)
            self.rows[start : start + count, :, :coordinates] = piece.rows
            numbers = np.column_stack([piece.rest[:, :6], piece.weights])
            self.numbers.append(aligned(np.pad(numbers, ((0, -count % GROUP), (0, 0)))))


class PointForces:
    """The resistance of `points` in the `WIDTH` runs of `batch`, which each have their own history there.

    The `output` is that of `point_kernel`. Under "damped force", a block that has no damping gives its plain force.
    """

    def __init__(self, model: Solid, points: PackedPoints, batch: Batch, output: str = "force") -> None:
        self._points, self._work, self._nothing_kept = points, zeros(4, GROUP_ROWS, WIDTH), zeros(0, GROUP_ROWS, WIDTH)
        self._table = np.zeros((points.starts[-1] // GROUP, kernels.READS_RATE + 1), np.int64)
        self._entries = np.split(self._table, points.starts[1:-1] // GROUP)
        self._addressed: dict[int, Floats] = {}  # the table holds only addresses, so the arrays are kept alive here
        lengths = [
            0 if it.kind == PointKind.FACE else len(model.blocks[it.owner].material.history) for it in points.pieces
        ]
        offsets = np.cumsum([0, *(np.diff(points.starts) * lengths * WIDTH)])
        self.history, self.trial = zeros(offsets[-1]), zeros(offsets[-1])
        for k, (piece, entries) in enumerate(zip(points.pieces, self._entries, strict=False)):
            groups = np.arange(len(entries))
            entries[:, kernels.WEIGHTS] = points.numbers[k].ctypes.data + groups * GROUP * points.numbers[k].strides[0]
            for column, array in ((kernels.HISTORY, self.history), (kernels.TRIAL, self.trial)):
                entries[:, column] = array.ctypes.data + 8 * (offsets[k] + groups * GROUP * lengths[k] * WIDTH)
            entries[:, kernels.HISTORY_LENGTH] = GROUP * lengths[k] * WIDTH
            if piece.kind == PointKind.FACE:
                compiled = kernels.pressure_kernel()
                self.set_pressures(k, np.zeros((1, len(piece.weights), WIDTH)))
            else:
                block = model.blocks[piece.owner]
                own = "force" if output == "damped force" and not block.stiffness_damping else output
                law = block.law(element_named("hex8") if piece.kind == PointKind.ELEMENT else None)
                compiled, self._addressed[k] = point_kernel(law, WIDTH, own), aligned(block.constants(batch))
                entries[:, kernels.CONSTANTS] = self._addressed[k].ctypes.data
                entries[:, kernels.READS_RATE] = own != "force"
            entries[:, kernels.FUNCTION] = ctypes.cast(compiled.function, ctypes.c_void_p).value

    def set_pressures(self, piece: int, pressures: Floats) -> None:
        """Give a piece of faces its pressures for the coming steps: (steps, points, width)."""
        entries = self._entries[piece]
        held = self._addressed[piece] = zeros(len(pressures), GROUP * len(entries), WIDTH)
        held[:, : pressures.shape[1]] = pressures
        entries[:, kernels.CONSTANTS] = held.ctypes.data + np.arange(len(entries)) * GROUP * held.strides[1]
        entries[:, kernels.CONSTANTS_STRIDE] = held.strides[0]

    @property
    def arguments(self) -> tuple[Any, ...]:
        """As `verlet_steps` takes them."""
        return self._points.rows, self._table, self._work, self._nothing_kept, self.history, self.trial

    def force(self, position: Floats, rate: Floats | None = None, stresses: Floats | None = None) -> Floats:
        """All are (padded coordinates, width). `stresses` (packed points, 9, width) gets the weighted stresses."""
        out, rate = zeros(*position.shape), np.zeros_like(position) if rate is None else rate
        kept = self._nothing_kept if stresses is None else stresses.reshape(-1, GROUP_ROWS, WIDTH)
        rows, uncommitted = self._points.rows, self.history[:0]
        kernels.add_point_forces(rows, self._table, self._work, 0, position, rate, out, kept, uncommitted, self.trial)
        return out

    def commit(self) -> None:
        """Accept the history of the last call of `force`."""
        self.history[...] = self.trial
