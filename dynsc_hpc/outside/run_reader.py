"""Checking and reading the files of outside runs. Each rank reads its own slab of nodes."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.run_file import RunFile, open_run
from dynsc_hpc.models.model import Model
from dynsc_hpc.outside.run_history import DERIVATIVES, RunHistory, span
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.snapshots import check_snapshot_count

PIECE_BYTES = 1 << 25
"""What a rank reads of one field at a time."""
_SAME_PLACE = 1e-6  # of the largest coordinate: single precision passes
_LISTED = 20


def listing(lines: Sequence[str]) -> str:
    """Each on a line of its own, up to a screenful."""
    more = [f"and {len(lines) - _LISTED} more"] * (len(lines) > _LISTED)
    return "".join(f"\n  {line}" for line in [*lines[:_LISTED], *more])


class RunReader:
    """Making one is collective, and so is every method that does not say otherwise."""

    def __init__(self, model: Model, io: DistributedIO) -> None:
        self._model, self._study, self._io, self._nodes = model, model.study, io, io.slabs.nodes
        self._places = io.slabs.to_slab(model.region.coordinates[: model.owned], 0)
        self._free = io.slabs.to_slab(model.free, 0)
        self._size = model.parts.max(float(np.abs(self._places).max(initial=0.0)))
        self.frame_bytes = 8 * len(model.components) * -(-model.total // model.parts.size)

    @contextmanager
    def history(self, path: Path) -> Iterator[RunHistory]:
        """Not collective."""
        with open_run(path) as file:
            yield RunHistory(file, self._study, self._nodes, self._free)

    def flaw(self, path: Path) -> str:
        """Why this is no run of the study, as far as this rank's slab shows; or nothing. Not collective."""
        try:
            with open_run(path) as file:
                problem = self._time_flaw(file.times) or self._field_flaw(file) or self._place_flaw(file)
        except InputError as error:
            return str(error)
        return problem and f"{path} {problem}."

    def _time_flaw(self, times: Floats) -> str:
        start, end, slack = span(self._study)
        if len(times) < 3:
            return f"has {len(times)} saved times. Save 3 or more"
        if (np.diff(times) <= 0).any():
            return f"has times that do not rise after {times[np.argmax(np.diff(times) <= 0)]:g}. Save each time once"
        if times[0] > start + slack or times[-1] < end - slack:
            return (
                f"is too short: its times go from {times[0]:g} to {times[-1]:g}, and the study's from {start:g} to "
                f"{end:g}. Finish that run, or change [time]"
            )
        return ""

    def _field_flaw(self, file: RunFile) -> str:
        model, names = self._model, DERIVATIVES[self._model.order]
        if not file.has(names[0]):
            return f"has no {names[0]}. Save {', '.join(names)}"
        needed = (len(file.times), model.total, len(model.components))
        for name in filter(file.has, names):
            if file.shape(name) != needed:
                return (
                    f"has a {name} of shape {file.shape(name)}, and the study needs {needed}: times, nodes and "
                    "components. Make it on the study's mesh"
                )
            file.read(name, slice(len(file.times) - 1, None), self._nodes)  # a run that blew up ends in NaN
        return ""

    def _place_flaw(self, file: RunFile) -> str:
        places = file.places(self._nodes) if self._model.spatial else None
        if places is None or (
            places.shape == self._places.shape and (np.abs(places - self._places) <= _SAME_PLACE * self._size).all()
        ):
            return ""
        return "has other coordinates than the study's mesh. Make it on that mesh, with the nodes in the same order"

    def refuse_flawed(self, paths: Sequence[Path]) -> None:
        world, mine = self._io.ranks.world, paths[self._io.share(0, len(paths))]
        found = world.allgather({path: flaw for path in mine if (flaw := self.flaw(path))})
        if flaws := {path: flaw for each in found for path, flaw in each.items()}:
            raise InputError(
                f"{self._study.source}: solver: {len(flaws)} of the {len(paths)} runs cannot be used:"
                + listing(list(flaws.values()))
            )

    def check_snapshots(self, paths: Sequence[Path], library: Library) -> None:
        """Refuse sound runs that have too little to teach, and warn of those that teach badly."""
        world, counts, derived = self._io.ranks.world, [], []
        with world.together():
            for path in paths[world.share(len(paths))]:
                with self.history(path) as history:
                    counts.append((len(history.snapshots), str(path)))
                    derived += [path] * (not history.has_rates)
        count, name = min(pair for each in world.allgather(counts) for pair in each)
        check_snapshot_count(library, count, f"{self._study.source}: solver: {name}", "Have the solver save more often")
        if derived := [path for each in world.allgather(derived) for path in each]:
            rate = DERIVATIVES[self._model.order][-1]
            logging.getLogger("dynsc_hpc").warning(
                f"{len(derived)} runs, such as {derived[0]}, have no {rate}, so it is derived from the saved states. "
                f"That costs accuracy unless the saved times resolve the fastest motion. Save the {rate} too."
            )

    def frames(self, paths: Sequence[Path]) -> Iterator[tuple[int, Floats]]:
        """Each saved time's index, and this group's share of the runs there: (fields, runs, owned, components)."""
        study, model, io = self._study, self._model, self._io
        times, mine = study.time.at(study.saved_steps()), paths[io.share(0, len(paths))]
        stride = max(1, PIECE_BYTES // (self.frame_bytes * -(-len(paths) // io.ranks.groups.size)))
        for first in range(0, len(times), stride):
            some = times[first : first + stride]
            block = np.empty((len(some), model.order, len(mine), *self._free.shape))
            with io.ranks.world.together():
                for run, path in enumerate(mine):
                    with self.history(path) as history:
                        block[:, :, run] = [history.fields(time) for time in some]
            yield from enumerate(io.slabs.from_slab(block, 3), first)
