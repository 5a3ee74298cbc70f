"""From the snapshots to reduced systems of growing richness."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced import implicit
from dynsc_hpc.surrogates.reduced.basis import Decomposition
from dynsc_hpc.surrogates.reduced.cubature import Cubature, RestStiffness
from dynsc_hpc.surrogates.reduced.hot_spots import hot_spots
from dynsc_hpc.surrogates.reduced.material_replay import MaterialReplay
from dynsc_hpc.surrogates.reduced.matrices import BatchMatrices, assemble, moduli_at_rest
from dynsc_hpc.surrogates.reduced.points import MeshPoints, QuadraturePoints
from dynsc_hpc.surrogates.reduced.snapshots import Snapshots
from dynsc_hpc.surrogates.reduced.step_size import added_mass, longest_step
from dynsc_hpc.surrogates.reduced.system import ReducedSystem
from dynsc_hpc.surrogates.surrogate import TrainingData
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_FEWEST_MODES, _MOST_FIRST_MODES, _MOST_MODES = 8, 40, 160
_GROWTH = 1.5  # of the modes, from one richness to the next
_TIGHTENING = 0.5  # of the allowed errors, likewise
_PAST_THE_RANK = 2  # richer fits that have no more modes
# Shares of the study's tolerance, at richness 0:
_PROJECTION_SHARE = 0.02
_FORCE_SHARE = 0.1
_YIELDING_FORCE_SHARE = 2.0  # the basis misses more than this of a plastic body's forces, and finer points gain nothing
_LINEAR_SHARE = 0.02
_PHASE_SHARE = 0.2
_SLOWED_SHARE = 5.0
_STIFFNESS_ERROR = 0.05
_CORNERS = 64
_HOT_SPOTS = 32  # of each followed quantity, at richness 0


class ReducedFit:
    """What all fits to the `snapshots` share. Every method is collective."""

    def __init__(
        self, model: Solid, ranks: ProcessGrid, grid: SparseGrid, snapshots: Snapshots, data: TrainingData
    ) -> None:
        self._model, self._ranks, self._snapshots, self._check_stop = model, ranks, snapshots, data.check_stop
        names, time, shapes = data.space.names, model.study.time, snapshots.shapes
        self._runs, self._probes = Batch(names, grid.points), Batch(names, _probe_points(grid))
        self._matrices = assemble(model, ranks.world, shapes, self._points(shapes), self._probes, data.check_stop)
        nominal = BatchMatrices(model, self._matrices, self._runs[:1]).stiffness()[0]
        self._shift = 0.0 if model.static else (math.pi / (time.at(time.steps) - time.at(0))) ** 2
        """The squared frequency that a rigid motion counts as having."""
        self._shift += 1e-13 * np.trace(nominal)
        energy, held = nominal + self._shift * np.eye(len(shapes)), shapes[:, : model.owned][:, ~model.free]
        on_held = model.parts.sum(held @ held.T)
        self._decomposition = ranks.world.on_root(lambda: Decomposition(snapshots.coordinates, energy, on_held))

    def _points(self, shapes: Floats) -> MeshPoints:
        return MeshPoints(self._model, shapes, self._ranks.groups.rank, self._ranks.groups.size)

    def _modes(self, richness: int) -> int | None:
        most = min(self._decomposition.rank, _MOST_MODES)
        first = self._decomposition.modes_for(_PROJECTION_SHARE * self._model.study.accuracy.tolerance)
        first = min(max(first, _FEWEST_MODES), _MOST_FIRST_MODES)
        if richness > _PAST_THE_RANK and first * _GROWTH ** (richness - _PAST_THE_RANK - 1) >= most:
            return None
        return min(most, 4 * math.ceil(first * _GROWTH**richness / 4))

    def system(self, richness: int) -> ReducedSystem | None:
        """None if there is no richer one."""
        model, world, snapshots = self._model, self._ranks.world, self._snapshots
        if (modes := self._modes(richness)) is None:
            return None
        tolerance = model.study.accuracy.tolerance * _TIGHTENING**richness
        basis = world.on_root(lambda: self._decomposition.basis(modes))
        shapes = np.tensordot(basis.change.T, snapshots.shapes, 1)
        owned = np.ascontiguousarray(shapes[:, : model.owned])
        owned[:modes, ~model.free] = 0.0
        replay = MaterialReplay(model, self._runs, np.asarray(model.study.time.at(snapshots.steps)), basis.coordinates)
        reach, blocks = float(np.linalg.norm(basis.coordinates, axis=2).max()), np.array(list(model.blocks))
        matrices = self._matrices.transformed(basis.change)
        system = ReducedSystem(owned, modes, matrices, blocks, [], math.inf, reach, np.zeros(len(owned)))
        if modes:
            linear, points = self._cubature(system, self._points(shapes), replay, tolerance)
            system = replace(system, linear_blocks=np.array(linear, int), points=points)
        for name, quantity in model.followed.items():
            mesh, linear, most = self._points(shapes), system.linear_blocks.tolist(), _HOT_SPOTS * 2**richness
            system.hot_spots[name] = hot_spots(model, world, mesh, replay, quantity, linear, most, self._check_stop)
        if model.study.time.scheme in implicit.SCHEMES:
            return system
        speeds = np.sqrt(((snapshots.velocities @ basis.change) ** 2).mean(axis=0))
        added = world.on_root(lambda: added_mass(model, system, replay, speeds, _SLOWED_SHARE * tolerance))
        system = replace(system, added_mass=added)
        step = world.on_root(lambda: longest_step(model, system, replay, self._probes, _PHASE_SHARE * tolerance))
        return replace(system, step=step)

    def _cubature(
        self, system: ReducedSystem, mesh: MeshPoints, replay: MaterialReplay, tolerance: float
    ) -> tuple[list[int], list[QuadraturePoints]]:
        """The blocks that stay linear to well within the tolerance, and the points of the others and of the pressures.

        A force is measured by the energy that it would store, and only on the free modes.
        """
        model, world, count = self._model, self._ranks.world, system.coordinates
        at_nodes, nominal = (BatchMatrices(model, system.matrices, it) for it in (replay.runs, self._runs[:1]))
        free, states = np.arange(count) < system.modes, replay.coordinates[replay.wanted]
        scales = free / np.sqrt(nominal.stiffness()[0].diagonal().clip(0) + self._shift)
        cubature = Cubature(world, replay, scales, self._check_stop)
        integrals = {block: cubature.integrate(mesh.in_blocks([block])) for block in model.blocks}
        # A body in equilibrium that only its supports deform has no force on the free modes, but it does work.
        size = math.sqrt(
            sum(max(((it.force * scales) ** 2).sum(), abs(np.vdot(it.force, states))) for it in integrals.values())
        )

        def stays_linear(block: int) -> bool:
            difference = integrals[block].force - np.einsum("rij,trj->tri", at_nodes.stiffness([block]), states)
            near = np.linalg.norm(difference * scales) <= _LINEAR_SHARE * tolerance * size
            return bool(near) and not model.blocks[block].material.history

        linear = world.broadcast([block for block in model.blocks if stays_linear(block)])
        yields = any(block.material.history for block in model.blocks.values())
        allowed, points = _FORCE_SHARE * tolerance * size, []
        if others := [block for block in model.blocks if block not in linear]:
            moduli = {block: moduli_at_rest(model.blocks[block], self._runs[:1])[0] for block in others}
            stiffness = RestStiffness(moduli, nominal.stiffness(others)[0], _STIFFNESS_ERROR * math.sqrt(system.modes))
            within = _YIELDING_FORCE_SHARE * tolerance * size if yields else allowed
            points += cubature.choose([integrals[it] for it in others], mesh.in_blocks(others), within, stiffness)
        for index in (index for index, load in enumerate(model.loads) if load.reads_motion):
            faces = mesh.on_faces(index)
            integral = cubature.integrate(faces)
            if world.any(np.linalg.norm(integral.force * scales) > allowed):
                points += cubature.choose([integral], faces, allowed)
        return linear, points


def _probe_points(grid: SparseGrid) -> Floats:
    """The grid's nodes, and corners and inner points of its box."""
    count, random = len(grid.box), np.random.default_rng(0)
    every_corner = 2**count <= _CORNERS
    corners = (
        list(itertools.product((0, 1), repeat=count)) if every_corner else random.integers(2, size=(_CORNERS, count))
    )
    shares = np.vstack([corners, random.random((_CORNERS // 2, count))])
    return np.vstack([grid.points[:_CORNERS], grid.box[:, 0] + shares * np.ptp(grid.box, axis=1)])
