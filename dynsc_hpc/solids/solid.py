"""A solid: blocks of finite elements with lumped mass, under conditions and loads."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.dynamics import Dynamics, ExternalLoads
from dynsc_hpc.models.history import RecordedField, Rows
from dynsc_hpc.models.model import Model
from dynsc_hpc.models.positivity import require_rising, require_within
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.registry import LOADS, SCHEMES
from dynsc_hpc.solids.blocks import Block, blocks_of
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.conditions import Conditions
from dynsc_hpc.solids.element_kernels import kernel_lanes
from dynsc_hpc.solids.external_forces import SolidLoads, node_rows
from dynsc_hpc.solids.internal_force import SolidDynamics, element_rows
from dynsc_hpc.solids.load import Load
from dynsc_hpc.solids.records import ENERGIES, FieldRecorder
from dynsc_hpc.solids.rigid_motion import rigid_modes
from dynsc_hpc.solids.solid_domain import solid_domain
from dynsc_hpc.solids.stable_step import SAFETY
from dynsc_hpc.solids.tile_fields import TileField
from dynsc_hpc.solids.walls import planes
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme
from dynsc_hpc.stepping.spectrum import spectral_radius
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import SolidConfig

_ITERATIONS = 150  # of the power method, which then falls short of the highest frequency by under 1%
_IMPLICIT_STEPS = 1000
_SOLVED_ALONE = 500  # nodes; an implicit run on more shares no matrix with others, so it is a tile by itself
_LOAD_FIELDS, _DAMPING_FIELDS, _WALL_FIELDS = 7, 6, 2  # the nodal arrays that a run needs for each of these
_BEHIND_A_WALL = 1e-6  # of the mesh's size: coordinates in single precision may be so far off


class Solid(Model):
    keys: SolidConfig
    components = ("x", "y", "z")
    translation_invariant = True

    def __init__(self, study: Study, region: Region, parts: Team) -> None:
        super().__init__(study, region, parts)
        assert region.mesh is not None
        self.mesh = region.mesh
        self.blocks: dict[int, Block] = blocks_of(self.keys, self.mesh)
        """By the block's index in the mesh."""
        reach = parts.max(
            np.array([each.max(axis=0, initial=-np.inf) for each in (region.coordinates, -region.coordinates)])
        )
        self.body = Body(self.mesh, self.blocks, self.owned, float(reach.sum(axis=0).max()), self._flags_with_ghosts)
        self.loads: list[Load] = [LOADS.find(config.kind)(config, self.body) for config in self.keys.loads]
        self._element_rows = element_rows(self)
        self._scheme = SCHEMES.find(study.time.scheme)

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        assert isinstance(study.model, SolidConfig)
        return solid_domain(study, study.model)

    def _flags_with_ghosts(self, flags: Flags) -> Flags:
        return self.with_ghosts(flags[None, :, None].astype(float))[0, :, 0] > 0

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(self.keys.conditions, self.body, self.study.time.start)

    @cached_property
    def free(self) -> Flags:
        return self.conditions.free

    def inverse_mass(self, batch: Batch) -> Floats:
        return 1 / self.body.mass(batch)

    def rigid_modes(self) -> Floats:
        places = self.region.coordinates[: self.owned]
        return rigid_modes(places - self.parts.sum(places.sum(axis=0)) / self.total)

    def start(self, batch: Batch) -> Floats:
        velocity = self.conditions.initial_velocity(batch)
        return np.array([np.zeros_like(velocity), velocity])

    def external_loads(self, batch: Batch) -> SolidLoads:
        return SolidLoads(self, self.body, self.conditions, self.loads, self.keys.walls, batch)

    def widths(self, runs: int) -> list[int]:
        if issubclass(self._scheme, ImplicitScheme) and self.total > _SOLVED_ALONE:
            return [1] * runs
        return [lanes.stop - lanes.start for lanes in kernel_lanes(runs)]

    def dynamics(self, batch: Batch) -> SolidDynamics:
        constants = {index: block.constants(batch) for index, block in self.blocks.items()}
        return SolidDynamics(self, self.body, constants, self.inverse_mass(batch))

    def stiffest(self, batch: Batch) -> Dynamics:
        constants = {index: block.stiffest_constants(batch) for index, block in self.blocks.items()}
        mass = self.body.volumes @ self.body.densities(batch).min(axis=1, keepdims=True)
        return SolidDynamics(self, self.body, constants, 1 / mass)

    def _stable_step(self, batch: Batch) -> float:
        """At rest, in the stiffest run. Stiffness damping shortens it by the highest mode's damping ratio."""
        frequency = math.sqrt(spectral_radius(self, self.stiffest(batch), 1, _ITERATIONS))
        ratio = self._stiffness_damping(batch) * frequency / 2
        return self._scheme.stability_limit / frequency / (math.hypot(1, ratio) + ratio) if frequency else math.inf

    def _stiffness_damping(self, batch: Batch) -> float:
        given = (block.stiffness_damping for block in self.blocks.values() if block.stiffness_damping)
        return max((batch.of(value).max() for value in given), default=0.0)

    def safe_step(self, batch: Batch) -> float | None:
        """An implicit scheme is stable at any step, and gets one that resolves a thousandth of the run."""
        time = self.study.time
        if self._scheme.stability_limit is None:
            return None if self.static else (time.end - time.start) / _IMPLICIT_STEPS
        return SAFETY * step if math.isfinite(step := self._stable_step(batch)) else None

    def run_bytes(self) -> int:
        """Its history, committed and on trial, and its forces and their work."""
        remembered = (it.packs.geometry[:, :, 0].size * len(it.law.kind.history) for it in self.body.sections)
        damped = any(block.damping or block.stiffness_damping for block in self.blocks.values())
        nodal = (
            _LOAD_FIELDS * bool(self.loads or damped) + _DAMPING_FIELDS * damped + _WALL_FIELDS * len(self.keys.walls)
        )
        return 8 * (2 * sum(remembered) + 3 * nodal * self.local)

    def recorded_fields(self) -> dict[str, RecordedField]:
        return self.recorded_on_mesh() | super().recorded_fields()

    def recorded_on_mesh(self) -> dict[str, RecordedField]:
        """The reactions where the study asks for them, and what depends on a material's history."""
        study, fields = self.study, {}
        asked = {*study.analysis.limits, *(quantity.field for quantity in study.quantities.values())}
        if any(block.material.history for block in self.blocks.values()):
            fields["stress"] = RecordedField(self._element_rows, 6, corrected=True)
            fields["plastic_strain"] = RecordedField(self._element_rows, 1)
            if "corner_von_mises" in asked:
                fields["corner_von_mises"] = RecordedField(self._element_rows, 1)
        if "reaction" in asked:
            fields["reaction"] = RecordedField(node_rows(self), 3)
        return fields

    def tile_field(
        self, field: str, batch: Batch, dynamics: Dynamics
    ) -> tuple[Rows, Callable[[Floats, Ints], Floats]] | None:
        if field in self.fields:
            return super().tile_field(field, batch, dynamics)
        sections = dynamics.sections if isinstance(dynamics, SolidDynamics) else None
        if sections is None and field != "strain" and "stress" in self.recorded_on_mesh():
            return None
        return self._element_rows, TileField(field, self.body, self.halo, batch, sections)

    def recorded_totals(self) -> tuple[str, ...]:
        return () if self.study.solver else ENERGIES

    def record(self, time: float, fields: Floats, dynamics: Dynamics, loads: ExternalLoads) -> dict[str, Floats]:
        assert isinstance(dynamics, SolidDynamics) and isinstance(loads, SolidLoads)
        with np.errstate(all="ignore"):  # a run that has failed records NaN
            recorder = FieldRecorder(time, fields, dynamics, loads)
            return recorder.fields(self.recorded_on_mesh()) | recorder.energies()

    def _check_constants(self, batch: Batch) -> None:
        for block in self.blocks.values():
            for bound in block.bounds():
                require_within(self.study, f"model.blocks.{block.key}.", bound, batch)

    def check(self, batch: Batch) -> None:
        self._check_constants(batch)
        for table in ("conditions", "loads"):
            for k, config in enumerate(getattr(self.keys, table)):
                require_rising(self.study, f"model.{table}.{k}.amplitude", config.amplitude or (), batch)
        if self.keys.walls:
            self._check_walls(batch)

    def _check_walls(self, batch: Batch) -> None:
        source = self.study.source
        if not self._scheme.takes_contact:
            raise InputError(
                f"{source}: model.walls: '{self._scheme.name}' cannot step a body against a wall. "
                "Use verlet, newmark or quasistatic as time.scheme."
            )
        for k, wall in enumerate(self.keys.walls):
            runs = len(batch) if any(entry.names for entry in (*wall.point, *wall.normal)) else 1
            with np.errstate(all="ignore"):
                gaps = [planes([wall], self.region.coordinates, batch[run : run + 1])[0][0] for run in range(runs)]
            depths = self.parts.max(np.nan_to_num([(-gap).max(initial=0.0) for gap in gaps], nan=np.inf))
            if depths.max() > _BEHIND_A_WALL * self.body.size:
                raise InputError(
                    f"{source}: model.walls.{k}: the body starts {depths.max():.6g} behind this wall, at "
                    f"{batch.describe(int(depths.argmax()))}. Move its point, or turn its normal toward the body."
                )

    def check_exact(self, batch: Batch) -> None:
        time = self.study.time
        damped = self._scheme.stability_limit and not time.adaptive and self._stiffness_damping(batch)
        if damped and time.step > (stable := self._stable_step(batch)):
            raise InputError(
                f"{self.study.source}: time.step: {time.step:g} is above the stable step, {stable:.3g}, that "
                f"stiffness_damping leaves. Use at most {SAFETY * stable:.2g}, or an implicit time.scheme."
            )
