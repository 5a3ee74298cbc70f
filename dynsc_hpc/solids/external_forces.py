"""All that acts on a tile of a solid from outside: its loads, its damping, its walls and its prescribed motion."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.cache import kernel
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import ExternalLoads, VaryingLoad
from dynsc_hpc.models.history import History, Rows
from dynsc_hpc.models.model import Model
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.conditions import Conditions, PrescribedMotion
from dynsc_hpc.solids.damping import RayleighDamping
from dynsc_hpc.solids.force_work import ForceWork
from dynsc_hpc.solids.load import Load, Motion
from dynsc_hpc.solids.prescribed_value import PrescribedValue
from dynsc_hpc.solids.walls import Walls
from dynsc_hpc.study.solid_config import WallConfig


@kernel
def _add_pattern(force: Floats, freedoms: Ints, pattern: Floats, factor: Floats) -> None:
    for k in range(len(freedoms)):
        for lane in range(len(factor)):
            force[freedoms[k], lane] += pattern[k, lane] * factor[lane]


@kernel
def _add_product(out: Floats, force: Floats, scale: Floats) -> None:
    for i in range(out.size):
        out[i] += force[i] * scale[i]


@kernel
def _finish_drag(acceleration: Floats, force: Floats, drag: Floats, mass: Floats, kick: Floats) -> None:
    for node in range(len(mass)):
        for lane in range(len(kick)):
            added = drag[node, lane] * kick[lane]
            share = mass[node, lane] / (mass[node, lane] + added)
            for i in range(3):
                acceleration[node, i, lane] *= share
                force[node, i, lane] -= added * acceleration[node, i, lane]


def node_rows(model: Model) -> Rows:
    """A part's owned nodes, among those of the whole mesh."""
    return Rows(model.region.part.nodes[: model.owned], np.ones(model.owned, bool), model.total)


class SolidLoads(ExternalLoads):
    """A load whose force is a fixed pattern times a factor is evaluated once, and then only scaled."""

    def __init__(
        self,
        model: Model,
        body: Body,
        conditions: Conditions,
        loads: Sequence[Load],
        walls: Sequence[WallConfig],
        batch: Batch,
    ) -> None:
        self._model, self._conditions, self.batch = model, conditions, batch
        self.mass, shape = body.mass(batch)[:, None], (model.local, 3, len(batch))
        self.prescribed = PrescribedMotion(conditions, batch)
        self.damping = None if model.static else RayleighDamping(model, body, batch) or None
        self.contact: Walls | None = Walls(walls, body, conditions.free, node_rows(model), batch) if walls else None
        self.loads = [(load, PrescribedValue(load.config, load.points, batch)) for load in loads]
        self.forced, self.moving = bool(loads or self.damping), bool(self.prescribed)
        self.reads_state = bool(self.damping) or any(load.reads_motion for load in loads)
        self.reads_velocity = self.reads_state and not model.static
        varying = not all(value.steady for _, value in self.loads)
        self.steady = not (self.moving or self.reads_state or varying or walls)
        self.work: dict[str, ForceWork] = {}
        """Of the "loads", the "damping" and the "supports", where the accounts are kept and the force exists."""
        self._patterns: list[tuple[Ints, Floats, PrescribedValue]] = []
        self._evaluated: list[tuple[Load, PrescribedValue]] = []
        self._all_lanes = np.arange(len(batch), dtype=np.uint32)
        if self.forced:
            self._inverse_mass = aligned(np.broadcast_to(1 / self.mass, shape)).ravel()
            self.applied, self._steady_force, self._velocity = zeros(*shape), zeros(*shape), zeros(*shape)
            self._sort_loads()
        if self.damping:
            self.damping_force = zeros(*shape)

    def _sort_loads(self) -> None:
        rest = Motion(self._velocity, self._velocity)
        for load, value in self.loads:
            if load.reads_motion or value.profile is None:
                self._evaluated.append((load, value))
                continue
            force = self._steady_force if value.steady else np.zeros_like(self.applied)
            load.add_force(value.profile, self.batch, rest, force)
            if not value.steady:
                freedoms = np.flatnonzero(force.any(axis=2)).astype(np.uint32)
                self._patterns.append((freedoms, force.reshape(-1, len(self.batch))[freedoms], value))
        self.applied[...] = self._steady_force

    def set_velocity(self, velocity: Floats) -> None:
        self._velocity = velocity

    def add_forcing(self, time: Any, state: Floats, out: Floats) -> None:
        """Collective over the mesh parts."""
        motion, applied = Motion(state, self._velocity), self.applied
        if self._patterns or self._evaluated:
            applied[...] = self._steady_force
        for freedoms, pattern, value in self._patterns:
            _add_pattern(applied.reshape(-1, state.shape[2]), freedoms, pattern, value.factor(time))
        for load, value in self._evaluated:
            if (values := value.at(time)).any():
                load.add_force(values, self.batch, motion, applied)
        if self.loads:
            _add_product(out.ravel(), applied.ravel(), self._inverse_mass)
        if self.damping:
            self.damping.force(motion, self.damping_force)
            _add_product(out.ravel(), self.damping_force.ravel(), self._inverse_mass)

    def varying(self) -> list[VaryingLoad] | None:
        motions = self.prescribed.varying()
        if motions is None or self.reads_state or self.contact or self._evaluated:
            return None
        return motions + [
            VaryingLoad("force", freedoms, pattern / self.mass[freedoms // 3, 0], value.factors)
            for freedoms, pattern, value in self._patterns
        ]

    def add_steady_forcing(self, time: float, state: Floats, out: Floats) -> None:
        _add_product(out.ravel(), self._steady_force.ravel(), self._inverse_mass)

    def finish_drag(self, kick: Floats, rates: Floats) -> None:
        if self.damping and self.damping.drag is not None:
            _finish_drag(rates, self.damping_force, self.damping.drag[:, 0], self.mass[:, 0], kick)

    def add_tangent(self, time: float, state: Floats, lanes: slice, velocity_rate: float, out: Floats) -> bool:
        model, motion = self._model, Motion(state, self._velocity)
        pattern, by_entry = model.pattern, np.moveaxis(out, 0, 3)
        for load, value in self._evaluated:
            for rows, columns, blocks in load.tangents(value.at(time), self.batch, motion, velocity_rate):
                own = rows < model.owned
                entries = pattern.find(rows[own], columns[own])
                np.add.at(by_entry, entries, blocks[own][..., lanes] / self.mass[rows[own], None, :, lanes])
        if self.damping:
            by_entry += self.damping.tangent(motion)[..., lanes] * (
                velocity_rate / self.mass[pattern.rows, None, :, lanes]
            )
        return True

    def constrain(self, time: Any, step: Any, displacement: Floats, velocity: Floats) -> None:
        self.prescribed.set_velocity(time, step, displacement, velocity)

    def end_of_step(self, time: float, step: float, displacement: Floats, velocity: Floats) -> None:
        self.prescribed.end_of_step(time, step, displacement, velocity)

    def keep_accounts(self) -> bool:
        model, width = self._model, len(self.batch)
        rows, owned = node_rows(model), np.arange(3 * model.owned)
        if self.loads:
            loaded = self._steady_force.any(axis=2).ravel() | bool(self._evaluated)
            for freedoms, _, _ in self._patterns:
                loaded[freedoms] = True
            self.work["loads"] = ForceWork(rows, owned[loaded[: len(owned)]], width)
        if self.damping:
            self.work["damping"] = ForceWork(rows, owned, width)
        if driven := [3 * held.nodes + held.axes for held in self._conditions.prescribed if not held.still]:
            freedoms = np.concatenate(driven)
            self.work["supports"] = ForceWork(
                rows, freedoms, width, np.searchsorted(np.flatnonzero(~model.free), freedoms)
            )
        return bool(self.work)

    def force_of(self, name: str, unbalanced: Floats) -> Floats:
        """The force whose `work` has this name. That of the supports is kept over minus the mass."""
        return unbalanced if name == "supports" else self.applied if name == "loads" else self.damping_force

    def commit(self, state: Floats, unbalanced: Floats, lanes: Flags | None = None) -> None:
        chosen = self._all_lanes if lanes is None else self._all_lanes[lanes]
        for name, work in self.work.items():
            work.add_step(state, self.force_of(name, unbalanced), chosen)

    def histories(self) -> Mapping[str, History]:
        works = {f"work_of_{name}": work for name, work in self.work.items()}
        return {**works, **(self.contact.histories() if self.contact else {})}
