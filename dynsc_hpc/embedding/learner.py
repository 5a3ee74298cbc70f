"""Learning from a simulation while it runs, on its own communicator."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.arrays import Floats
from dynsc_hpc.embedding.stream import SnapshotStream
from dynsc_hpc.errors import InputError
from dynsc_hpc.outside.run_history import DERIVATIVES
from dynsc_hpc.outside.study_agreement import warn_of_idle_parameters
from dynsc_hpc.parallel.slabs import Slabs
from dynsc_hpc.parallel.team import world
from dynsc_hpc.propagation.collocation_runs import RecordRuns
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.study.load import load_study
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression
from dynsc_hpc.surrogates.snapshots import check_snapshot_count
from dynsc_hpc.workflow.commands import refuse_taken, run_set_up
from dynsc_hpc.workflow.monitor import monitored, root_only_logging
from dynsc_hpc.workflow.setup import set_up


class SnapshotLearner:
    """Learns a surrogate from the caller's own runs while they are made. Use it in a `with` statement.

    Args:
        study: The path of a study for an outside solver, with no `solver.runs` or `solver.command`.
        directory: A folder for the result. It must not hold one already.
        nodes: This rank's nodes, counted from 0, in any order. Together the ranks name each node once. Without
            them, every rank gives the whole state.
        comm: The mpi4py communicator whose ranks all make every call. The default is all ranks.

    Attributes:
        runs: For each run to make, a dict of its parameters.
    """

    def __init__(
        self, study: Path | str, directory: Path | str, *, nodes: ArrayLike | None = None, comm: Any = None
    ) -> None:
        team = self._team = world(comm)
        self._directory = Path(directory)
        with ExitStack() as stack, root_only_logging(team):
            loaded = team.on_root(lambda: load_study(study, {"solver.embedded": True}))
            team.on_root(lambda: refuse_taken(self._directory))
            setup = self._setup = stack.enter_context(set_up(loaded, team, None if nodes is None else team.size))
            setup.check_samples()
            io, names, points = (
                DistributedIO(setup.ranks, setup.model.region.part),
                setup.space.names,
                setup.grid.points,
            )
            self.runs = [dict(zip(names, point, strict=True)) for point in points.tolist()]
            self._ours, self._theirs = io.slabs, None if nodes is None else self._slabs(np.asarray(nodes, int))
            self._count = setup.model.total if nodes is None else np.size(nodes)
            mine = io.share(0, len(points))
            self._regression = Regression(setup.library, setup.nodes[mine], setup.ranks.groups)
            self._streams = {
                run: SnapshotStream(self._regression, run - mine.start) for run in range(len(points))[mine]
            }
            self._begun: set[int] = set()
            self._stack = stack.pop_all()

    def _slabs(self, nodes: Any) -> Slabs:
        total = self._setup.model.total
        if not np.array_equal(np.sort(self._team.concatenate(nodes.ravel())), np.arange(total)):
            raise InputError(f"SnapshotLearner: the ranks' nodes must hold each of 0..{total - 1} once, and no ghost.")
        return Slabs(self._setup.ranks.parts, nodes.ravel(), total)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def add(self, run: int, time: float, *fields: ArrayLike) -> None:
        """Hand over one snapshot of a run.

        Args:
            run: The run's position in `runs`.
            time: The snapshot's time, which is later than that of the run's last snapshot.
            *fields: The state and its rate; or the displacement, the velocity and the acceleration. Each is
                (this rank's nodes, components), or flat. Rates include the forcing.
        """
        with self._team.together():
            given = self._checked(run, time, fields)
        if stream := self._streams.get(run):
            slab = given[:, self._ours.nodes] if self._theirs is None else self._theirs.to_slab(given, 1)
            given = self._ours.from_slab(slab, 1)
        if run not in self._begun:
            with self._team.together():
                if stream and (flaw := stream.start_flaw(given)):
                    raise InputError(
                        f"SnapshotLearner.add, run {run}: {flaw}. "
                        "Make the run and the study's [model] agree on the initial state."
                    )
            self._begun.add(run)
        with self._team.together():
            if stream:
                stream.add(time, given)

    def _checked(self, run: int, time: float, fields: tuple[ArrayLike, ...]) -> Floats:
        model, where = self._setup.model, f"SnapshotLearner.add, run {run} at time {time:g}"
        names, shape = DERIVATIVES[model.order], (self._count, len(model.components))
        if run not in range(len(self.runs)):
            raise InputError(f"{where}: the runs are numbered 0..{len(self.runs) - 1}.")
        found = [np.shape(field) for field in fields]
        if len(found) != len(names) or not set(found) <= {shape, (shape[0] * shape[1],)}:
            raise InputError(f"{where}: give {', '.join(names)}, each of shape {shape} or flat, not {found}.")
        given = np.array([np.reshape(field, shape) for field in fields], float)
        if not np.isfinite(given).all():
            raise InputError(f"{where}: the snapshot is not finite.")
        if run in self._streams and (problem := self._streams[run].objection(time)):
            raise InputError(f"{where}: {problem}.")
        return given

    def finish(self, *, quiet: bool = False) -> int:
        """Fit the surrogate, and run the study's samples into the result.

        Args:
            quiet: Print only warnings and errors.

        Returns:
            How many samples failed.
        """
        team = self._team
        with monitored(team, None, quiet) as monitor:
            states = {run: each for found in team.allgather(self._states()) for run, each in found.items()}
            if short := [str(run) for run, (finished, _) in sorted(states.items()) if not finished]:
                raise InputError(f"SnapshotLearner: run {', '.join(short)} did not reach the end of the study's time.")
            count, run = min((count, run) for run, (_, count) in states.items())
            check_snapshot_count(self._setup.library, count, f"SnapshotLearner: run {run}", "Add snapshots more often")
            digests = [stream.digest() for stream in self._streams.values()]
            warn_of_idle_parameters(self._setup.ranks, self._setup.nodes, digests)
            return run_set_up(self._setup, monitor, self._directory, quiet, train=self._train)

    def _states(self) -> dict[int, tuple[bool, int]]:
        return {run: (stream.finished, stream.count) for run, stream in self._streams.items()}

    def _train(self, context: JobContext, library: Library, points: Floats, first: int, record: RecordRuns) -> Fit:
        model = context.model
        for index in range(len(context.saved_steps)):
            frames = np.array([stream.frames[index] for stream in self._streams.values()])
            record(index, frames.reshape(len(frames), model.order, *model.free.shape).swapaxes(0, 1))
        return self._regression.fit()
