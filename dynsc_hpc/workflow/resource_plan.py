"""What a study will need of memory and disk, from its sizes and from what its set-up has already taken."""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil

from dynsc_hpc.analysis.sobol import round_datasets
from dynsc_hpc.errors import InputError
from dynsc_hpc.kernels.memory import round_up
from dynsc_hpc.mesh.listing import describe_mesh
from dynsc_hpc.propagation import sweep
from dynsc_hpc.propagation.check_runs import exact_budget
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.surrogates.snapshots import segment_length
from dynsc_hpc.surrogates.surrogate import Footprint
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.available_memory import node_memory, readable
from dynsc_hpc.workflow.result_file import all_datasets
from dynsc_hpc.workflow.setup import Setup

_LATER_CODE = 50 << 20  # the libraries and kernels that are loaded after the set-up
_DISTANCE_CODE = 40 << 20  # and those that only the Wasserstein distance needs
_ELEMENT_BYTES = 13  # of its block, its type and its volume
_VERY_MANY_STEPS = 1_000_000
_FILE_OVERHEAD = 70_000  # HDF5's own structures


@dataclass(frozen=True)
class ResourcePlan:
    """Without `learns`, for samples of a stored surrogate. Everything is collective."""

    setup: Setup
    learns: bool = True

    @property
    def _runs(self) -> int:
        return self.setup.sizes.runs

    @property
    def _segment(self) -> int:
        sizes = self.setup.sizes
        wanted = any(candidate.reads_snapshots for candidate in self.setup.candidates)
        return segment_length(self.setup.study, self._runs, sizes.nodes * sizes.components) if wanted else 0

    @property
    def _per_node(self) -> tuple[int, int, int]:
        """The bytes, for one run at one node, of a field, of its factors and of its coefficients."""
        return 8 * self.setup.sizes.components, self._footprint.training * self.learns, self._footprint.stored

    @cached_property
    def _footprint(self) -> Footprint:
        """Of all the candidates together. A stored surrogate's is known only once it is read."""
        each = [candidate.footprint() for candidate in self.setup.candidates if self.learns]
        return Footprint(*np.sum([Footprint(), *each], axis=0).tolist())

    @property
    def _run_bytes(self) -> int:
        """What an exact run keeps at each node besides its fields, such as a material's history."""
        model = self.setup.model
        return 0 if self.setup.study.solver else model.run_bytes() // max(model.local, 1)

    def _sweep_bytes(self, count: int, learned: bool) -> int:
        """At each node, for the waves of `count` runs."""
        setup, model, field = self.setup, self.setup.model, self._per_node[0]
        state, groups = field * model.order, setup.ranks.groups.size
        part = -(-model.total // model.parts.size)
        wave = -(-min(count, sweep.wave_size(state * part, groups)) // groups)
        widths = (setup.candidates[0] if learned and self.learns and self._runs else model).widths(wave) or [0]
        lanes = sum(widths)
        held = lanes * (state + field) + wave * state * (1 + 2 * model.halo.active)
        if not learned:
            return held + widths[0] * 3 * state + lanes * self._run_bytes
        frames = min(setup.sizes.times - 1, sweep.frame_room(state * part, wave))
        series = lanes * frames * state + 3 * widths[0] * field if model.order == 2 else 0
        dynamics = lanes * self._footprint.sample if model.region.mesh else 0  # alike nodes share theirs
        return held + max(series, widths[0] * 3 * state) + dynamics

    @cached_property
    def _rounds(self) -> list[tuple[int, bool]]:
        """For the samples that are not kept, and for Sobol's: the bytes of two rounds, and if they stay in memory."""
        setup, sizes, study, firsts = self.setup, self.setup.sizes, self.setup.study, []
        length = rounds.round_length(sizes.trajectory_bytes, setup.model.spatial, setup.ranks)
        if not study.output.trajectories:
            rows = rounds.sample_rounds(study, sizes, length)[0]
            firsts.append((rows, rounds.sample_datasets(sizes, setup.requests, rows)))
        if study.analysis.sobol:
            rows = rounds.split(length, len(setup.sobol_design.points), 0, setup.sobol_design.group)[0]
            sums = round_datasets(sizes, setup.sobol_design, setup.requests, len(rows))
            firsts.append((rows, sums | rounds.held_samples(sizes, len(rows), None)))
        found = []
        for rows, datasets in firsts:
            in_memory = rounds.fits_memory(datasets, rows, length, setup.ranks)
            earlier = {name: it for name, it in datasets.items() if not (in_memory and name.startswith("trajectories"))}
            found.append((rounds.total_bytes(datasets) + rounds.total_bytes(earlier), in_memory))
        return found

    @cached_property
    def memory(self) -> int:
        """The peak of the rank that needs most."""
        setup, model, sizes = self.setup, self.setup.model, self.setup.sizes
        field, factors, coefficients = self._per_node
        mine = -(-self._runs // setup.ranks.groups.size) * self.learns
        kept = mine * ((2 * model.order + 1) * field + factors) + 2 * self._runs * coefficients
        kept += sum(model.widths(mine)) * self._run_bytes
        snapshots = 2 * field * (mine * self._segment + round_up(min(self._segment, 128)) * bool(mine))
        learning = snapshots + mine * model.order * field + 2 * self._runs * coefficients
        saving = mine * (factors + coefficients + 2 * model.order * field) * model.halo.active
        sampling = max(self._sweep_bytes(sizes.samples * bool(self._runs), True), self._sweep_bytes(sizes.exact, False))
        tables = 8 * sizes.samples * (3 * len(setup.space.names) + 2 * self._runs)
        working = psutil.Process().memory_info().rss + _LATER_CODE + _DISTANCE_CODE * bool(sizes.exact) + tables
        working += model.local * (kept + max(learning, saving, sampling))
        working += SCHEMES.find(setup.study.time.scheme).work_bytes(model)
        working += max((size for size, in_memory in self._rounds if in_memory), default=0) // setup.ranks.world.size
        return setup.ranks.world.max(working)

    @cached_property
    def disk(self) -> tuple[int, int]:
        """What the folder holds at the end, and at most how much more it holds on the way."""
        setup, sizes = self.setup, self.setup.sizes
        field, factors, coefficients = self._per_node
        tables = 8 * (sizes.samples * (len(setup.space.names) + self._runs) + 2 * sizes.times)
        result = rounds.total_bytes(all_datasets(setup)) + tables + self._mesh_bytes() + _FILE_OVERHEAD
        cells = self._runs * sizes.nodes
        checkpoint = cells * (len(sizes.fields) * field + factors + coefficients) * self.learns
        passing = 3 * (checkpoint + cells * 2 * field * self._segment * self.learns)
        passing += max((size for size, _ in self._rounds), default=0)  # a checkpoint writes those in memory too
        return result + cells * coefficients + checkpoint, passing

    def _mesh_bytes(self) -> int:
        """As the result stores it."""
        region, parts = self.setup.model.region, self.setup.ranks.parts
        owned = region.part.owned
        mine = region.coordinates[:owned].nbytes + region.neighbours.nbytes
        mine += sum(values.nbytes for values in region.data.values())
        if region.mesh is not None:
            mine += int(np.sum(region.owned_elements)) * (4 * region.mesh.elements.shape[1] + _ELEMENT_BYTES)
        return parts.sum(mine)

    def lines(self) -> list[str]:
        setup, sizes, study = self.setup, self.setup.sizes, self.setup.study
        stable, ranks, (final, passing) = setup.stable_step, setup.ranks, self.disk
        terms = "; if that falls short, ".join(candidate.plan() for candidate in setup.candidates)
        terms += f"; a fit holds {self._segment} snapshots of each run at once" if self._segment else ""
        steps = f"{study.time.steps:,} {study.time.scheme} steps of {study.time.step:g}"
        if SCHEMES.find(study.time.scheme).adaptive:
            steps += ", at which all runs meet; between them each run finds its own steps"
        elif stable is not None and study.time.steps > _VERY_MANY_STEPS:
            steps += ' (for motion this slow, consider time.scheme = "newmark" or "quasistatic")'
        budget = f"{exact_budget(study, self._runs):,.0f}".replace("inf", "any number of")
        accuracy = f"{study.accuracy.tolerance:g}, for which {budget} more exact runs may be spent"
        rows = {
            "model": f"{study.model.type}, {sizes.nodes:,} nodes × {sizes.components} components",
            "time": f"{steps}; {sizes.times:,} saved",
            "stable step": "not known for this model and scheme" if stable is None else f"{stable:.3g}",
            "exact runs": f"{self._runs} at first, up to {study.grid.max_runs}" if study.grid.tolerance else self._runs,
            "samples": f"{sizes.samples:,}, of which {sizes.exact:,} are solved exactly",
            **({"library": terms, "accuracy": accuracy} if self._runs else {}),
            "ranks": f"{ranks.world.size}, as {ranks.parts.size} mesh parts × {ranks.groups.size} sample groups",
            "memory per rank": readable(self.memory),
            "disk": f"{readable(final)}, and up to {readable(passing)} more while it runs",
        }
        mesh = setup.domain and setup.domain.mesh  # on root
        listing = [f"  {line}" for line in describe_mesh(mesh)] if mesh else []
        return [study.title, *(f"  {name + ':':17}{value}" for name, value in rows.items()), *listing]

    def refuse_too_large(self, directory: Path | None) -> None:
        """Refuse a study that the nodes' memory, or the disk of `directory`, cannot hold."""
        world, source = self.setup.ranks.world, self.setup.study.source
        allowed = world.min(node_memory() // world.ranks_on_node)
        if self.memory > allowed:
            raise InputError(
                f"{source}: it needs {readable(self.memory)} of memory a rank, and there is {readable(allowed)}. "
                "Use more nodes with more --mesh-parts, or lower learning.max_bytes, learning.degree or grid.level."
            )
        needed = self.disk[0]
        if directory is not None and needed > (free := world.on_root(lambda: _free_space(directory))):
            raise InputError(
                f"{source}: it needs {readable(needed)}, and the disk of {directory} has {readable(free)} free. "
                "Raise output.every, set output.trajectories = false, or write to another disk."
            )


def _free_space(directory: Path) -> int:
    return shutil.disk_usage(next(path for path in (directory, *directory.absolute().parents) if path.exists())).free
