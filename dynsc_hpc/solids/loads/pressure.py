"""A pressure that follows its faces as they turn and stretch. A positive one pushes on them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import Any, ClassVar

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.memory import LANES, round_up
from dynsc_hpc.kernels.vector_code import VectorCode
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.element_code import PackedVector
from dynsc_hpc.solids.element_packs import to_packs
from dynsc_hpc.solids.load import Load, Motion, Tangent
from dynsc_hpc.study.solid_config import LoadConfig
from dynsc_hpc.study.values import Flag

_PERMUTATION = np.cross(np.eye(3)[:, None], np.eye(3))


class PressureConfig(LoadConfig):
    places: ClassVar[tuple[str, ...]] = ("sideset", "nodeset", "where")

    follows: Flag = True
    """If not, it acts on the undeformed faces, as in a linear analysis."""


@cache
def _force_kernel(shape: Any, runs: int) -> Kernel:
    """It loops over vectors of faces. "offsets" are the nodes' places, from the face's first node."""
    code, width = VectorCode(("offsets", "values", "displacement", "out"), ("nodes",)), math.gcd(runs, VECTOR)
    points, nodes = shape.shapes.shape
    with code.loop(code.start, code.stop) as vector, code.loop(0, runs // width) as group:
        it, lane = PackedVector(code, vector, nodes, width), group * width

        def rows(name: str, node: int) -> list[Any]:
            return it.rows(code[name] + lane, it.nodes + node * LANES, 3 * runs)

        offsets, values = it.packed(code["offsets"], 3 * nodes, 1), it.packed(code["values"] + lane, points, runs)
        moved = np.array([code.gather(rows("displacement", a), 3, runs) for a in range(nodes)])
        places = np.reshape([code.load(offsets + LANES * k, it.count, width) for k in range(3 * nodes)], (nodes, 3))
        places = places[1:] + (moved[1:] - moved[0])
        forces: Any = np.zeros((nodes, 3), object)
        for q in range(points):
            first, second = shape.slopes[q, 1:].T @ places
            (pressure,) = code.gather([values + (q * LANES + k) * runs for k in range(it.count)])
            area = [first[i - 2] * second[i - 1] - first[i - 1] * second[i - 2] for i in range(3)]
            forces += np.outer(-shape.weights[q] * shape.shapes[q], np.multiply(area, pressure))
        for a, force in enumerate(forces):
            code.scatter_add(rows("out", a), list(force), runs)
    return code.compile()


class Pressure(Load):
    """Its faces lie in packs of eight, as elements do. Those that fill the last pack have collapsed to one node."""

    name = "pressure"
    Config = PressureConfig

    def __init__(self, config: PressureConfig, body: Body) -> None:
        super().__init__(config, body)
        self.reads_motion = config.follows
        self._faces: list[tuple[Any, Ints]] = []
        self._tables: list[dict[str, Any]] = []
        points = [np.zeros((0, 3))]
        for shape, _, faces in body.faces(config):
            nodes = np.full((round_up(len(faces)), faces.shape[1]), faces[-1, 0])
            nodes[: len(faces)] = faces
            places = body.mesh.coordinates[nodes]
            offsets = np.ascontiguousarray(to_packs(places - places[:, :1]))
            self._faces.append((shape, nodes))
            self._tables.append({"nodes": np.ascontiguousarray(to_packs(nodes), np.uint32), "offsets": offsets})
            points.append(to_packs(shape.shapes @ places).swapaxes(2, 3).reshape(-1, 3))
        self.points = np.concatenate(points)

    def _groups(self, values: Floats) -> Iterator[tuple[Any, Ints, Floats]]:
        """Each shape of face, with its nodes and its values as (packs, points, 8, runs)."""
        done = 0
        for shape, nodes in self._faces:
            count = len(nodes) * len(shape.weights)
            yield shape, nodes, values[done : done + count].reshape(-1, len(shape.weights), LANES, values.shape[1])
            done += count

    def add_force(self, values: Floats, batch: Batch, motion: Motion, out: Floats) -> None:
        runs, moved = out.shape[2], motion.displacement if self.reads_motion else np.zeros_like(out)
        for (shape, nodes, own), tables in zip(self._groups(np.ascontiguousarray(values)), self._tables, strict=True):
            vectors = len(nodes) * math.gcd(runs, VECTOR) // VECTOR
            _force_kernel(shape, runs)(0, vectors, values=own, displacement=moved, out=out, **tables)

    def tangents(self, values: Floats, batch: Batch, motion: Motion, velocity_rate: float) -> list[Tangent]:
        """The area vector t₁ × t₂ changes by (N,₁ δx) × t₂ + t₁ × (N,₂ δx)."""
        tangents = []
        for shape, nodes, own in self._groups(values) if self.reads_motion else ():
            pressure = own.swapaxes(1, 2).reshape(len(nodes), len(shape.weights), -1)
            places = self.body.mesh.coordinates[nodes][..., None] + motion.displacement[nodes]
            first, second = np.einsum("qnd,fnir,fqr->dfqir", shape.slopes, places, pressure, optimize=True)
            weights = -shape.weights[:, None] * shape.shapes
            along, across = np.einsum("qa,qbd->dqab", weights, shape.slopes)
            turned = np.tensordot(second, along, (1, 0)) - np.tensordot(first, across, (1, 0))
            blocks = np.einsum("ikj,fjrab->fabikr", _PERMUTATION, turned, optimize=True)
            rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None])
            tangents.append(Tangent(rows.ravel(), columns.ravel(), blocks.reshape(rows.size, 3, 3, -1)))
        return tangents
