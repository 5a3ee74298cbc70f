"""A solid in a small basis with a small quadrature rule: Galerkin projection with empirical cubature."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import DynamicsSource
from dynsc_hpc.models.model import Model
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.study.learning_config import AUTO
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import SolidConfig
from dynsc_hpc.surrogates.reduced import implicit
from dynsc_hpc.surrogates.reduced.ensemble import ReducedEnsemble
from dynsc_hpc.surrogates.reduced.fitting import ReducedFit
from dynsc_hpc.surrogates.reduced.points import PointKind
from dynsc_hpc.surrogates.reduced.reduced_loads import load_obstacle
from dynsc_hpc.surrogates.reduced.snapshots import FEWEST_ROWS, SnapshotCollector, nodal_piece
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH
from dynsc_hpc.surrogates.reduced.system import ReducedSystem
from dynsc_hpc.surrogates.reduced.timeline import Timeline
from dynsc_hpc.surrogates.surrogate import Footprint, Surrogate, TrainingData
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

GROUP = "surrogate/reduced"
_HISTORY_UPDATES = 160  # of the whole mesh's material, in each sample
_FIELD_BYTES = 3 * 8
_HISTORY_BYTES = 2 * 8 * 7 * 8  # a committed and a trial history of J2, for about one hexahedron at each node


class ReducedSolid(Surrogate):
    name = "reduced"
    model: Solid
    says_why = True
    needs_checks = True  # the runs that gave its basis cannot show a shape that it lacks

    def __init__(self, model: Model, io: DistributedIO, grid: SparseGrid) -> None:
        super().__init__(model, io, grid)
        self._nominal = Batch(tuple(self.study.parameters), grid.points[:1])
        self._collector = SnapshotCollector(self.model, io, self._nominal)
        self._fitting: ReducedFit | None = None
        self._richness: int | None = None
        reasons = [load_obstacle(load) for load in self.model.loads]
        if self._collector.capacity < FEWEST_ROWS:
            reasons.append(f"learning.max_bytes holds fewer than {FEWEST_ROWS} displacement fields")
        self.obstacle = next((f": {reason}" for reason in reasons if reason), "")

    @classmethod
    def unsuited(cls, study: Study) -> str:
        if not isinstance(study.model, SolidConfig):
            return "the reduced library is for solids."
        if study.model.walls:
            return "the reduced library cannot follow contact with a wall."
        scheme = study.time.scheme
        if getattr(SCHEMES.find(scheme), "implicit", False) and scheme not in implicit.SCHEMES:
            return f"the reduced library has no form of the scheme '{scheme}'."
        return ""

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(20, cls)]

    @classmethod
    def gives_way(cls, study: Study) -> str:
        return cls.unsuited(study).replace("the reduced library", "it") if isinstance(study.model, SolidConfig) else ""

    def check(self) -> None:
        if self.obstacle and self.study.learning.library != AUTO:
            raise InputError(
                f"{self.study.source}: learning.library: 'reduced' cannot be fitted to this model{self.obstacle}. "
                'Change that, or use library = "auto".'
            )

    def footprint(self) -> Footprint:
        """The sketch, its copy at the fit, and the shapes."""
        remembers = any(block.material.history for block in self.model.blocks.values())
        sketches = 3 * self._collector.capacity * _FIELD_BYTES // (2 * len(self.grid.points))
        return Footprint(stored=sketches, sample=_HISTORY_BYTES if remembers else 0)

    def full_batch(self) -> int:
        """The mesh parts share the samples, and each steps whole tiles."""
        return WIDTH * self.model.parts.size

    def plan(self) -> str:
        return f"reduced, from a sketch of {self._collector.capacity} displacement fields"

    def observe_step(self, runs: Ensemble) -> None:
        self._richness = None
        if not self.obstacle:
            self._collector.observe(runs, len(self.grid.points))

    def fit(self, data: TrainingData, richness: int) -> bool:
        if self._fitting is None:
            self.flags_unseen_behaviour = not self.obstacle and self._no_run_yielded(data.runs)
        if richness == self._richness:
            return True
        if self._fitting is None and not self.obstacle:
            snapshots = self._collector.snapshots(data, len(self.grid.points))
            if len(snapshots.shapes):
                self._fitting = ReducedFit(self.model, self.io.ranks, self.grid, snapshots, data)
            else:
                self.obstacle = ": the body does not move in any run"
        if (system := self._fitting.system(richness) if self._fitting else None) is not None:
            self._use(system, richness)
        return system is not None

    def _no_run_yielded(self, file: SharedFile) -> bool:
        """Whether the body can yield, and did so in none of the collocation runs. Outside runs do not say."""
        if (path := f"{COLLOCATION}/plastic_strain") not in file:
            return False
        world, (times, runs, elements, _) = self.io.ranks.world, file.shape(path)
        with world.together():
            final = file.read(path, (times - 1, slice(0, runs), world.share(elements)))
        return not world.any((final > 0).any())

    def _use(self, system: ReducedSystem, richness: int | None) -> None:
        self.system, self._richness = system, richness
        remembers = any(block.material.history for block in self.model.blocks.values())
        self.timeline = Timeline(self.study, system.step, _HISTORY_UPDATES if remembers else 1)

    def start(self, batch: Batch) -> AbstractEnsemble:
        return ReducedEnsemble(self.model, self.system, self.timeline, batch, self.flags_unseen_behaviour)

    def basis(self) -> Floats:
        return self.system.shapes

    def start_in_basis(self, batch: Batch) -> AbstractEnsemble:
        return ReducedEnsemble(
            self.model, self.system, self.timeline, batch, self.flags_unseen_behaviour, in_basis=True
        )

    def dynamics_source(self) -> DynamicsSource | None:
        """It has no rates of its own on the mesh: it projects those of the study's materials."""
        if any(block.material.history for block in self.model.blocks.values()):
            return None
        logging.getLogger("dynsc_hpc").warning(
            "The reduced library has no rates of its own on the mesh, so this system uses the study's materials in "
            "every element, at the cost of the exact model. `dynsc sample` gives cheap samples."
        )
        return self.model

    def state(self) -> dict[str, Any]:
        """It holds the fit too. Another number of ranks would round it otherwise, and so change the coordinates."""
        entries = self._collector.state()
        if self._richness is None:
            return entries
        arrays = self.system.arrays()
        entries |= {f"fit {name}": self.io.once(values.reshape(-1)) for name, values in arrays.items() if values.size}
        return entries | {
            "fit shapes": nodal_piece(self.io, self.system.shapes),
            "fit": {"richness": self._richness, "steps": self.study.time.steps, "coordinates": self.system.coordinates},
            "fit arrays": {name: (values.shape, values.dtype.str) for name, values in arrays.items()},
        }

    def restore(self, saved: SavedState) -> None:
        self._collector.restore(saved)
        if (fit := saved.get("fit", None)) is None or fit["steps"] != self.study.time.steps:
            return

        def read(name: str) -> Any:
            shape, kind = saved["fit arrays"][name]
            return np.array(saved.whole(f"fit {name}") if all(shape) else (), kind).reshape(shape)

        shapes = saved.distributed("fit shapes", (), slice(0, fit["coordinates"]))
        self._use(ReducedSystem.of_arrays(shapes, read, self.model.followed), fit["richness"])

    def describe(self) -> list[str]:
        system, time, ids = self.system, self.study.time, self.model.mesh.block_ids
        lifting = system.coordinates - system.modes
        lines = [f"{system.modes} modes" + (f", and {lifting} for the prescribed motion" if lifting else "")]
        for index in self.model.blocks:
            count = sum(len(it.weights) for it in system.points if it.kind != PointKind.FACE and it.owner == index)
            how = "linear, by reduced matrices" if index in system.linear_blocks else f"{count:,} Gauss points"
            lines.append(f"block {ids[index]}: {how}")
        lines += [
            f"load {it.owner}: the pressure follows its faces at {len(it.weights):,} points"
            for it in system.points
            if it.kind == PointKind.FACE
        ]
        if time.scheme not in implicit.SCHEMES:
            lines.append(f"{self.timeline.steps:,} steps of at most {system.step:.3g}, for the mesh's {time.steps:,}")
        return [*lines, "The forces are those of the study's own materials. Only the basis and the points are learned."]

    def arrays(self) -> dict[str, Any]:
        arrays = {"shapes": nodal_piece(self.io, self.system.shapes), **self.system.arrays()}
        return {f"{GROUP}/{name}": values for name, values in arrays.items()}

    def load(self, file: SharedFile) -> None:
        self.flags_unseen_behaviour = self._no_run_yielded(file)
        shapes = self.io.read(file, f"{GROUP}/shapes", (), slice(0, file.shape(f"{GROUP}/shapes")[0]))
        self._use(ReducedSystem.of_arrays(shapes, lambda name: file.read(f"{GROUP}/{name}"), self.model.followed), None)
