"""A followed quantity at some nodes or elements, along the steps of one tile of reduced samples."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import aligned, round_up, zeros
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.followed_quantity import FollowedQuantity
from dynsc_hpc.solids.deformation import VOIGT
from dynsc_hpc.solids.point_stress import GROUP, point_kernel
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.solids.tile_fields import of_the_means
from dynsc_hpc.surrogates.reduced.points import PointKind, QuadraturePoints
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH

_NUMBERS_AT_ONCE = 1 << 16  # so that the gradients stay in the processor's cache
_FIRST, _SECOND = np.transpose(list(VOIGT.values()))


def _green_strain(gradients: Floats) -> Floats:
    """From (steps, points, 9, lanes) to (steps, points, 6, lanes)."""
    h = gradients.reshape(*gradients.shape[:2], 3, 3, -1)
    squares = (h[:, :, :, _FIRST] * h[:, :, :, _SECOND]).sum(axis=2)
    return np.asarray((h[:, :, _FIRST, _SECOND] + h[:, :, _SECOND, _FIRST] + squares) / 2)


class PointField:
    """`piece` holds nodes, or all the points of some elements. `batch` has `WIDTH` runs."""

    def __init__(self, model: Solid, quantity: FollowedQuantity, piece: QuadraturePoints, batch: Batch) -> None:
        self._quantity, self._piece, count = quantity, piece, len(piece.weights)
        self._source = int(quantity.field == "velocity")
        self._rows = np.pad(piece.rows, ((0, 0 if piece.kind == PointKind.NODE else -count % GROUP), (0, 0), (0, 0)))
        self.history = zeros(0)
        """What the material remembers at the points, with the lanes along its fastest axis."""
        if piece.kind == PointKind.NODE:
            return
        self._first, self._elements = piece.member_starts(), [element_named(name) for name in model.mesh.type_names]
        volumes = np.add.reduceat(piece.weights, self._first)
        self._shares = (piece.weights / volumes.repeat(np.diff(self._first, append=count)))[:, None, None]
        if quantity.field != "strain":
            block = model.blocks[piece.owner]
            self._law = block.law(element_named("hex8") if piece.kind == PointKind.ELEMENT else None)
            self.history = zeros(round_up(count, GROUP) * len(block.material.history) * WIDTH)
            self._fixed = {
                "weights": aligned(np.pad(piece.weights, (0, -count % GROUP))),
                "constants": aligned(block.constants(batch)),
                "history": self.history,
                "trial": zeros(len(self.history)),
                "rate": zeros(0),
            }

    def _stresses(self, gradients: Floats) -> Floats:
        out, groups, fixed = zeros(*gradients.shape), len(self._rows) // GROUP, self._fixed
        cauchy = point_kernel(self._law, WIDTH, "cauchy")
        if not len(self.history):
            cauchy.for_each(groups, fixed, gradient=gradients, out=out)
            return out
        for gradient, stress in zip(gradients, out, strict=True):
            point_kernel(self._law, WIDTH, "force")(0, groups, gradient=gradient, out=stress, **fixed)
            cauchy(0, groups, gradient=gradient, out=stress, **fixed)
            self.history[...] = fixed["trial"]
        return out

    def _values(self, coordinates: Floats) -> Floats:
        rows, field = self._rows, self._quantity.field
        values = zeros(len(coordinates), *rows.shape[:2], WIDTH)
        np.matmul(rows.reshape(-1, rows.shape[2]), coordinates, out=values.reshape(len(values), -1, WIDTH))
        if self._piece.kind == PointKind.NODE:
            return values
        values = (_green_strain(values) if field == "strain" else self._stresses(values))[:, : len(self._shares), :7]
        if field == "corner_von_mises":
            return self._at_corners(values)
        if len(self._first) < len(self._shares):
            values = np.add.reduceat(values * self._shares, self._first, axis=1)
        return of_the_means(field, values)

    def _at_corners(self, stresses: Floats) -> Floats:
        """From (steps, points, 6 or more, lanes) to the greatest von Mises stress at each element's corners."""
        counts = np.diff(self._first, append=len(self._shares))
        found = np.empty((len(stresses), len(counts), 1, WIDTH))
        for element in self._elements:
            if (own := counts == element.point_count).any():
                points = stresses[:, self._first[own, None] + np.arange(element.point_count), :6]
                corners = element.extrapolation @ points.reshape(*points.shape[:3], -1)
                found[:, own] = of_the_means("von_mises", corners.reshape(*corners.shape[:3], 6, WIDTH)).max(axis=2)
        return found

    def along(self, trail: Floats) -> Floats:
        """Go through the positions and velocities (steps, 2, coordinates, width), and give (steps, members, width)."""
        coordinates = trail[:, self._source, : self._rows.shape[2]]
        length = max(1, _NUMBERS_AT_ONCE // (self._rows[..., 0].size * WIDTH))
        spans = (coordinates[start : start + length] for start in range(0, len(trail), length))
        return np.concatenate([self._quantity.scalars(self._values(each)) for each in spans])


class TilePeaks:
    """The peaks of all followed quantities in one tile, from each one's pieces in `spots`."""

    def __init__(self, model: Solid, spots: dict[str, list[QuadraturePoints]], batch: Batch) -> None:
        self._followed = [
            (quantity, [PointField(model, quantity, piece, batch) for piece in spots[name]])
            for name, quantity in model.followed.items()
        ]
        self._signed = np.full((len(self._followed), WIDTH), -np.inf)

    @property
    def state(self) -> list[Floats]:
        """The arrays that it changes, with the lanes along their fastest axis."""
        return [self._signed, *(field.history for _, fields in self._followed for field in fields)]

    def note(self, trail: Floats) -> None:
        """Take in the positions and velocities of some steps."""
        for peak, (quantity, fields) in zip(self._signed, self._followed, strict=True):
            totals = quantity.signed_total(np.concatenate([field.along(trail) for field in fields], axis=1))
            np.maximum(peak, totals.max(axis=0), out=peak)

    def peaks(self) -> Floats:
        """(quantities, width)."""
        return self._signed * np.array([quantity.sign for quantity, _ in self._followed])[:, None]
