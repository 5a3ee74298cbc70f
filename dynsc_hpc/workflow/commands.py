"""The commands that run a job. Each is collective over `comm`, or else over every rank that was started."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.analysis.summary import print_summary
from dynsc_hpc.analysis.verdict import refuse_missed_tolerance
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.outside.command import SOLVER_FOLDER
from dynsc_hpc.outside.run_table import write_needed_runs
from dynsc_hpc.parallel.team import Team, world
from dynsc_hpc.propagation.training_ahead import TrainingSource
from dynsc_hpc.storage.lock import FolderLock
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.study.keys import Overrides
from dynsc_hpc.study.load import load_study
from dynsc_hpc.study.schema import Study
from dynsc_hpc.workflow.add_quantities import add_quantities
from dynsc_hpc.workflow.exact_from import check_exact_from
from dynsc_hpc.workflow.input_checksums import describe_origin, refuse_changes, warn_of_changed_functions
from dynsc_hpc.workflow.job import Job
from dynsc_hpc.workflow.monitor import Monitor, monitored, root_only_logging
from dynsc_hpc.workflow.previous_result import PreviousResult
from dynsc_hpc.workflow.resource_plan import ResourcePlan
from dynsc_hpc.workflow.result_file import create_for_samples, create_result, extend_result, migrate_result
from dynsc_hpc.workflow.resume import resumed
from dynsc_hpc.workflow.setup import Setup, set_up
from dynsc_hpc.workflow.shorter_result import keep_shorter, naming_shorter


def _load(team: Team, study: Path | str, overrides: Overrides) -> Study:
    return team.on_root(lambda: load_study(study, overrides))


def refuse_taken(directory: Path) -> None:
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file. Give -o a new folder.")
    if (directory / FILE_NAME).exists():
        raise InputError(
            f"{directory} already holds a result. Give -o a new folder, or go on with `dynsc restart {directory}`."
        )
    patterns = ("checkpoint-*.h5", "work", SOLVER_FOLDER)
    if left := [path.name for pattern in patterns for path in sorted(directory.glob(pattern))]:
        raise InputError(
            f"{directory} holds {', '.join(left)} but no {FILE_NAME}, without which no run can go on. "
            "Remove them if an earlier run left them, or give -o a new folder."
        )


def _refuse_unbegun(directory: Path) -> None:
    if not (directory / FILE_NAME).exists():
        raise InputError(
            f"{directory} holds no {FILE_NAME}: no run has begun there, or it was killed as it began. "
            f"Start it with `dynsc run STUDY -o {directory}`."
        )


def _report(team: Team, directory: Path, quiet: bool) -> int:
    failed = team.on_root(lambda: print_summary(directory, quiet))
    team.on_root(lambda: refuse_missed_tolerance(directory))
    return failed


def run(
    study: Path | str,
    directory: Path | str,
    overrides: Overrides = (),
    *,
    comm: Any = None,
    mesh_parts: int | None = None,
    until: int | None = None,
    walltime: float | None = None,
    quiet: bool = False,
) -> int:
    """Run a study and write its result, as `dynsc run` does.

    Args:
        study: The path of a TOML study, or of an Abaqus, CalculiX or NimbleSM deck.
        directory: A folder for the result. It must not hold one already.
        overrides: Study keys to replace, as `{"grid.level": 2}` or as `["grid.level=2"]`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        mesh_parts: Into how many parts the mesh is cut. It must divide the number of ranks.
        until: Stop with a checkpoint when the exact runs reach this step.
        walltime: Stop with a checkpoint before the process has run for so many seconds.
        quiet: Print only warnings and errors.

    Returns:
        How many samples failed.
    """
    team, directory = world(comm), Path(directory)
    with monitored(team, walltime, quiet) as monitor:
        loaded = _load(team, study, overrides)
        team.on_root(lambda: refuse_taken(directory))
        with set_up(loaded, team, mesh_parts) as setup:
            setup.check()
            return run_set_up(setup, monitor, directory, quiet, until)


def run_set_up(
    setup: Setup,
    monitor: Monitor,
    directory: Path,
    quiet: bool,
    until: int | None = None,
    train: TrainingSource | None = None,
) -> int:
    """The rest of `run`, once the study is checked."""
    team = monitor.world
    team.on_root(lambda: check_exact_from(setup))
    ResourcePlan(setup).refuse_too_large(directory)
    with FolderLock(directory, team):
        team.on_root(lambda: refuse_taken(directory))
        context = monitor.job_context(setup, directory, until)
        create_result(setup, context, {"origin": team.on_root(lambda: describe_origin(setup.study))})
        Job(setup, context, train).run()
    return _report(team, directory, quiet)


def restart(
    directory: Path | str,
    overrides: Overrides = (),
    *,
    comm: Any = None,
    mesh_parts: int | None = None,
    until: int | None = None,
    walltime: float | None = None,
    quiet: bool = False,
) -> int:
    """Go on from the newest whole checkpoint, as `dynsc restart` does.

    Args:
        directory: The folder of a result.
        overrides: `time.end` or `time.steps`, to make the run longer, and `checkpoint.every_seconds`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        mesh_parts: Into how many parts the mesh is cut. It must divide the number of ranks.
        until: Stop with a checkpoint when the exact runs reach this step.
        walltime: Stop with a checkpoint before the process has run for so many seconds.
        quiet: Print only warnings and errors.

    Returns:
        How many samples failed.
    """
    team, directory = world(comm), Path(directory)
    with monitored(team, walltime, quiet) as monitor:
        directory = directory.parent if directory.is_file() else directory
        team.on_root(lambda: _refuse_unbegun(directory))
        earlier = team.on_root(lambda: PreviousResult.read(directory))
        with ExitStack() as stack:
            if not earlier.is_done(overrides):  # a finished result may lie in a folder that cannot be written
                stack.enter_context(FolderLock(directory, team))
                earlier = team.on_root(lambda: PreviousResult.read(directory))  # it may have moved on before the lock
            if earlier.is_done(overrides):
                monitor.progress.say(f"{earlier.path} is already complete: there is nothing to do.")
                team.on_root(lambda: refuse_missed_tolerance(directory))
                return earlier.failed
            study = earlier.for_restart(overrides)
            team.on_root(lambda: refuse_changes(earlier.origin, directory, study.time.steps, study.time.end))
            with set_up(study, team, mesh_parts, (earlier.grid, earlier.domain), earlier.samples) as setup:
                setup.domain = None
                if earlier.stored:
                    setup.take_stored_surrogate(earlier.path)
                longer = study.time.steps > earlier.study.time.steps
                ResourcePlan(setup, learns=not earlier.stored).refuse_too_large(directory if longer else None)
                context = monitor.job_context(setup, directory, until)
                if longer:
                    with team.together():  # a model that is gone or broken must not spoil a finished result
                        setup.model.check_exact(setup.everything)
                    if earlier.complete:
                        team.on_root(lambda: keep_shorter(directory))
                    extend_result(setup, context)
                team.on_root(lambda: migrate_result(setup, earlier.path))
                with naming_shorter(directory), resumed(context):
                    Job(setup, context).run()
    return _report(team, directory, quiet)


def sample(
    source: Path | str,
    directory: Path | str,
    overrides: Overrides = (),
    *,
    comm: Any = None,
    mesh_parts: int | None = None,
    walltime: float | None = None,
    quiet: bool = False,
) -> int:
    """Run new samples on a stored surrogate, as `dynsc sample` does.

    Args:
        source: The folder of the finished result that holds the surrogate.
        directory: A folder for the result. It must not hold one already.
        overrides: What differs from the first study, as `{"samples.count": 10000}`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        mesh_parts: Into how many parts the mesh is cut. It must divide the number of ranks.
        walltime: Stop with a checkpoint before the process has run for so many seconds.
        quiet: Print only warnings and errors.

    Returns:
        How many samples failed.
    """
    team, directory = world(comm), Path(directory)
    with monitored(team, walltime, quiet) as monitor:
        earlier = team.on_root(lambda: PreviousResult.read(Path(source)))
        study = earlier.for_samples(overrides)
        team.on_root(lambda: refuse_taken(directory))
        team.on_root(lambda: warn_of_changed_functions(earlier.origin, study))
        samples = team.on_root(lambda: earlier.lost_table(study))
        with set_up(study, team, mesh_parts, (earlier.grid, earlier.domain), samples) as setup:
            setup.take_stored_surrogate(earlier.path)
            setup.requests.refuse_unsaved(earlier.study, earlier.path)
            setup.check_samples()
            team.on_root(lambda: check_exact_from(setup))
            ResourcePlan(setup, learns=False).refuse_too_large(directory)
            with FolderLock(directory, team):
                team.on_root(lambda: refuse_taken(directory))
                context = monitor.job_context(setup, directory)
                origin = team.on_root(lambda: describe_origin(study, surrogate_only=True))
                create_for_samples(setup, context, earlier.path, {"origin": origin})
                Job(setup, context).run()
    return _report(team, directory, quiet)


def quantities(directory: Path | str, overrides: Overrides = (), *, comm: Any = None, quiet: bool = False) -> None:
    """Add quantities, quantiles or limits to a finished result, as `dynsc quantities` does.

    Args:
        directory: The folder of a result that has kept its trajectories.
        overrides: The keys to add, as `{"quantities.top": {"field": "state", "peak": True}}`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        quiet: Print only warnings and errors.
    """
    team = world(comm)
    folder = add_quantities(team, Path(directory), overrides, quiet)
    team.on_root(lambda: print_summary(folder, quiet))


def check(
    study: Path | str,
    overrides: Overrides = (),
    *,
    comm: Any = None,
    mesh_parts: int | None = None,
    write_runs: Path | str | None = None,
) -> None:
    """Refuse a bad study as `run` would, or else print its plan, as `dynsc check` does.

    Args:
        study: The path of a TOML study, or of an Abaqus, CalculiX or NimbleSM deck.
        overrides: Study keys to replace, as `{"grid.level": 2}` or as `["grid.level=2"]`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        mesh_parts: Into how many parts the mesh is cut. It must divide the number of ranks.
        write_runs: A CSV file. If it is given, the table of the exact runs to make is written in place of the plan.
    """
    team = world(comm)
    with root_only_logging(team), set_up(_load(team, study, overrides), team, mesh_parts) as setup:
        if write_runs is not None:
            further = Batch(setup.space.names, np.vstack([setup.exact_samples.points, setup.check_points]))
            team.on_root(lambda: write_needed_runs(Path(write_runs), setup.study, setup.nodes, further))
            team.on_root(lambda: print(f"The runs to make are in {write_runs}."))
            return
        setup.check()
        team.on_root(lambda: check_exact_from(setup))
        lines = ResourcePlan(setup).lines()
        team.on_root(lambda: print("\n".join(lines)))
