"""Checking and reading the files of outside runs. Each rank reads its own slab of nodes."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.run_file import RunFile, open_run
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.outside.run_history import DERIVATIVES, SAME_TIME, RunHistory, span
from dynsc_hpc.outside.run_probe import RunProbe
from dynsc_hpc.outside.study_agreement import (
    INTERPOLATED,
    ROUND_OFF,
    allowed_at_start,
    other_start,
    warn_of_idle_parameters,
)
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.snapshots import check_snapshot_count

PIECE_BYTES = 1 << 25
"""What a rank reads of one field at a time."""
_SAME_PLACE = 1e-6  # of the largest coordinate: single precision passes
_LISTED = 20
_SEEN_TIMES = 5  # at which runs are compared with each other, and their size is taken
_NOISE_DEVIATIONS = 7
_NOTABLE_NOISE = 1e-4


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
        self._frame, self._probes = (model.total, len(model.components)), dict[Path, RunProbe]()
        self.frame_bytes = 8 * len(model.components) * -(-model.total // model.parts.size)

    @contextmanager
    def history(self, path: Path) -> Iterator[RunHistory]:
        """Not collective."""
        with open_run(path, self._frame) as file:
            if path not in self._probes:
                self._probes[path] = RunProbe(file, DERIVATIVES[self._model.order])
            yield RunHistory(file, self._study, self._nodes, self._free, self._probes[path])

    def flaw(self, path: Path) -> str:
        """Why this is no run of the study, as far as this rank's slab shows; or nothing. Not collective."""
        try:
            with open_run(path, self._frame) as file:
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

    def refuse_flawed(self, paths: Sequence[Path], batch: Batch) -> None:
        """Refuse the files unless each is a sound run of the study, at its point of `batch`."""
        share = self._io.share(0, len(paths))
        self._refuse(paths, {path: self.flaw(path) for path in paths[share]})
        flaws = {}
        with self._io.ranks.world.together():
            for run in range(len(paths))[share]:
                flaws[paths[run]] = self._start_flaw(paths[run], batch[run : run + 1])
        self._refuse(paths, flaws)

    def _refuse(self, paths: Sequence[Path], mine: dict[Path, str]) -> None:
        found = self._io.ranks.world.allgather(mine)
        if flaws := {path: flaw for each in found for path, flaw in each.items() if flaw}:
            raise InputError(
                f"{self._study.source}: solver: {len(flaws)} of the {len(paths)} runs cannot be used:"
                + listing(list(flaws.values()))
            )

    def _some_frames(self, file: RunFile, name: str) -> Iterator[Floats]:
        for row in np.linspace(0, len(file.times) - 1, _SEEN_TIMES).astype(int):
            yield file.read(name, slice(row, row + 1), self._nodes)[0]

    def _start_flaw(self, path: Path, point: Batch) -> str:
        """How the run's start differs from the study's, where no condition holds it. Collective over the parts."""
        model, parts, start = self._model, self._model.parts, self._study.time.start
        shape = (model.order, model.owned, len(model.components), 1)
        expected = self._io.slabs.to_slab(np.broadcast_to(model.start(point), shape)[..., 0], 1) * self._free
        names, sizes = DERIVATIVES[model.order][:-1], {}
        with parts.together(), self.history(path) as history, open_run(path, self._frame) as file:
            found = history.fields(start) * self._free
            is_saved = np.abs(file.times - start).min() <= SAME_TIME * self._study.time.step
            for name in filter(file.has, names):
                sizes[name] = np.abs(list(self._some_frames(file, name))).max(axis=(0, 1), initial=0.0)
        flaw = ""
        for name, size in sizes.items():
            theirs, ours = found[names.index(name)], expected[names.index(name)]
            allowed = allowed_at_start(model, ours, size, ROUND_OFF if is_saved else INTERPOLATED)
            allowed = allowed + _NOISE_DEVIATIONS * history.probe.noise(name)
            if not flaw and (difference := other_start(theirs, ours, allowed, model.components)):
                flaw = (
                    f"{path} starts its {name} at {difference}. Make the run and the study's [model] agree on the "
                    "initial state."
                )
        return flaw

    def any_noisy(self) -> bool:
        """Whether one of the runs that were read so far is noisy."""
        return self._io.ranks.world.any(any(map(self._is_noisy, self._probes.values())))

    def _is_noisy(self, probe: RunProbe) -> bool:
        return probe.noise_share(DERIVATIVES[self._model.order][0]).max() > _NOTABLE_NOISE and probe.is_noisy

    def check_snapshots(self, paths: Sequence[Path], batch: Batch, library: Library) -> None:
        """Refuse sound runs that have too little to teach, and warn of those that teach badly."""
        world, counts, warnings = self._io.ranks.world, [], {}
        with world.together():
            for path in paths[world.share(len(paths))]:
                with self.history(path) as history:
                    counts.append((len(history.snapshots), str(path)))
                    for kind, text in self._doubts(history).items():
                        warnings[kind, path] = text
        count, name = min(pair for each in world.allgather(counts) for pair in each)
        check_snapshot_count(library, count, f"{self._study.source}: solver: {name}", "Have the solver save more often")
        kinds: dict[str, list[tuple[Path, str]]] = {}
        for each in world.allgather(warnings):
            for (kind, path), text in each.items():
                kinds.setdefault(kind, []).append((path, text))
        for runs in kinds.values():
            logging.getLogger("dynsc_hpc").warning(f"{len(runs)} runs, such as {runs[0][0]}, {runs[0][1]}")
        self._warn_of_idle_parameters(paths, batch)

    def _doubts(self, history: RunHistory) -> dict[str, str]:
        """What may spoil the fit of a run, by its kind, each as the end of a sentence. Not collective."""
        model, probe, doubts = self._model, history.probe, {}
        state, *_, rate = DERIVATIVES[model.order]
        if not history.has_rates:
            doubts["rates"] = (
                f"have no {rate}, so it is derived from the saved states. That costs accuracy unless the saved times "
                f"resolve the fastest motion. Save the {rate} too."
            )
        if self._is_noisy(probe):
            share, width = probe.noise_share(state).max(), probe.widths(state).max()
            treatment = (
                "It is" if history.has_rates else f"It is smoothed over {width} saved times, and what is left is"
            )
            doubts["noise"] = (
                f"are noisy: the {state} scatters by {share:.2%} of its variation. {treatment} in the misfit and in "
                "the answer, and no richer library removes it. Save more times, or reduce the noise."
            )
        if found := probe.disagreement():
            doubts["columns"] = (
                f"have a {found[1]} that is not the rate of their {found[0]}, in {model.components[found[2]]}. Check "
                "that both have their columns in the same order, the same unit of time, and the forcing in the rates."
            )
        return doubts

    def _warn_of_idle_parameters(self, paths: Sequence[Path], batch: Batch) -> None:
        ranks, digests = self._io.ranks, []
        with ranks.world.together():
            for path in paths[self._io.share(0, len(paths))]:
                with open_run(path, self._frame) as file:
                    frames = self._some_frames(file, DERIVATIVES[self._model.order][0])
                    digests.append(hashlib.sha256(b"".join(frame.tobytes() for frame in frames)).digest())
        warn_of_idle_parameters(ranks, batch, digests)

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
