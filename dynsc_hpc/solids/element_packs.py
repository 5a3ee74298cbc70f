"""A mesh part's elements, laid out for the vector kernels."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import LANES, zeros
from dynsc_hpc.solids.hex8_interpolation import Hex8Interpolation
from dynsc_hpc.solids.interpolation import Interpolation

GEOMETRY = 10
"""The numbers that describe a Gauss point: the nine of dξ/dX, then its volume."""
_PACKS_AT_ONCE = 256
_ROUND_OFF = 1e-12  # of an element's largest entry of dξ/dX


class Regularity(NamedTuple):
    """What all elements of some packs have in common, and their force kernel therefore need not compute."""

    zeros: tuple[bool, ...] = (False,) * 9
    """The entries of dξ/dX that are zero: four in a mesh that is extruded along an axis, and six in one of bricks."""
    affine: bool = False
    """Whether dξ/dX is the same at all of an element's points."""


IRREGULAR = Regularity()


def interpolation_of(element: Any) -> type[Interpolation]:
    return Hex8Interpolation if element.name == "hex8" else Interpolation


def to_packs(rows: Any) -> Any:
    """From (a multiple of 8, ...) to (packs, ..., 8)."""
    return np.moveaxis(rows.reshape(-1, LANES, *rows.shape[1:]), 1, -1)


class ElementPacks:
    """Elements of one type in packs of eight. The last pack is filled up with copies that have no volume.

    A vector holds all runs of a tile for one element, or for two or more of a pack where the tile is narrower. So no
    lane idles, whatever the number of runs.
    """

    def __init__(self, element: Any, numbers: Ints, nodes: Ints, coordinates: Floats) -> None:
        """`numbers` are the elements' rows in the mesh, and `nodes` (elements, nodes) index `coordinates`."""
        self.element, self.numbers = element, numbers
        self._filled = np.minimum(np.arange(-(-len(numbers) // LANES) * LANES), len(numbers) - 1)
        self.nodes = self.table(nodes)
        """(packs, nodes, 8)."""
        self.geometry = zeros(len(self.nodes), element.point_count, GEOMETRY, LANES)
        zero, affine = np.ones(9, bool), element.point_count > 1
        for start in range(0, len(self.nodes), _PACKS_AT_ONCE):
            rows = self._filled[LANES * start : LANES * (start + _PACKS_AT_ONCE)]
            inverse, volumes = element.jacobians(coordinates[nodes[rows]])
            inverse = inverse.reshape(*volumes.shape, 9) / interpolation_of(element).natural_length
            self.geometry[start : start + _PACKS_AT_ONCE] = to_packs(np.concatenate([inverse, volumes[..., None]], 2))
            least = _ROUND_OFF * np.abs(inverse).max(axis=(1, 2), keepdims=True)
            zero &= (np.abs(inverse) <= least).all(axis=(0, 1))
            affine = affine and bool((np.abs(inverse - inverse[:, :1]) <= least).all())
        self.regularity = Regularity(tuple(zero.tolist()), affine)
        self.geometry[-1, :, -1, (len(numbers) - 1) % LANES + 1 :] = 0.0

    def table(self, integers: Ints) -> Ints:
        """Some integers for each element, (elements, ...), as a kernel reads them."""
        return np.ascontiguousarray(to_packs(integers[self._filled]), np.uint32)

    def vectors(self, width: int) -> int:
        """How many vectors the elements fill, in a tile of this width."""
        return -(-len(self.numbers) * width // VECTOR)

    def zeros(self, values: int, width: int) -> Floats:
        """Room for so many values of each element and run: (packs, values, 8, width)."""
        return zeros(len(self.nodes), values, LANES, width)

    def unpack(self, packed: Floats) -> Floats:
        """From the layout of `zeros` to (elements, values, width)."""
        return packed.swapaxes(1, 2).reshape(len(self._filled), packed.shape[1], packed.shape[3])[: len(self.numbers)]

    def pack(self, values: Floats) -> Floats:
        """The inverse of `unpack`."""
        return values[self._filled].reshape(len(self.nodes), LANES, *values.shape[1:]).swapaxes(1, 2)
