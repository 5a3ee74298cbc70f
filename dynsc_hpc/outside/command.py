"""Making runs with `solver.command`: each rank keeps one program going, and takes the next run when it ends."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

from dynsc_hpc.arrays import Floats
from dynsc_hpc.outside.run_folder import MESH, RunFolder, edited_files
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.disk import writing
from dynsc_hpc.study.decks.nimblesm_writer import write_deck_mesh
from dynsc_hpc.study.schema import Study

SOLVER_FOLDER = "solver"
_POLL_SECONDS = 0.02


def make_runs(context: JobContext, points: Floats, kind: str, first: int, flaw: Callable[[Path], str]) -> list[Path]:
    """The output of each of `points` (runs, P), which are numbered from `first`. Collective."""
    study, world, home = context.study, context.ranks.world, context.directory.absolute() / SOLVER_FOLDER
    folders = [
        RunFolder(study, dict(zip(context.space.names, point, strict=True)), home / f"{kind}_{number}")
        for number, point in enumerate(points.tolist(), first + 1)
    ]
    waiting = world.on_root(lambda: _to_make(folders))
    if waiting:
        world.on_root(lambda: _furnish(study, home))
        context.progress.say(f"starting the solver {len(waiting)} times, in {home}")
        with context.progress.phase("exact runs"):
            _share_out(context, [folders[k] for k in waiting], flaw)
        world.on_root(lambda: _warn_of_mixed_programs(home, folders[0].program()))
    return world.on_root(lambda: [folder.output for folder in folders])


def _to_make(folders: list[RunFolder]) -> list[int]:
    """The runs that are not finished, and those of a program that has been edited since.

    An edit that follows a failure is taken for its mending, and then the finished runs are kept.
    """
    waiting = [k for k, folder in enumerate(folders) if not folder.finished]
    if any(folders[k].failed for k in waiting):
        return waiting
    program = folders[0].program()
    edited = {k: names for k, folder in enumerate(folders) if (names := edited_files(folder.path, program))}
    if edited:
        logging.getLogger("dynsc_hpc").warning(
            f"solver.command: {', '.join(next(iter(edited.values())))} has changed since {len(edited)} of the runs "
            "were made. They are made again, so that all come from one program."
        )
    return sorted({*waiting, *edited})


def _warn_of_mixed_programs(home: Path, program: dict[str, str]) -> None:
    if edited := {folder: names for folder in sorted(home.iterdir()) if (names := edited_files(folder, program))}:
        folder, names = next(iter(edited.items()))
        logging.getLogger("dynsc_hpc").warning(
            f"solver.command: {', '.join(names)} has changed since {len(edited)} of the runs were made, such as "
            f"{folder}. The result mixes runs of two programs. If the change alters their answers, run the study "
            "again into a new folder."
        )


def _furnish(study: Study, home: Path) -> None:
    with writing(home):
        home.mkdir(exist_ok=True)
        if study.model.has_deck:
            write_deck_mesh(study, home / MESH.name)


def _share_out(context: JobContext, waiting: list[RunFolder], flaw: Callable[[Path], str]) -> None:
    world, count = context.ranks.world, len(waiting)
    mine: RunFolder | None = None

    def work() -> Generator[bool, None, None]:
        """Whether this rank is busy, each time that it is asked."""
        while True:
            yield False
            if mine is None:
                continue
            program = mine.program()
            with mine.running() as guard:
                # A scheduler signals the program too: its death is then no failure.
                while guard.poll() is None or (guard.returncode and context.checkpointer.clock.wants_stop()):
                    yield True
            if problem := f"exit status {guard.returncode}." if guard.returncode else flaw(mine.output):
                raise mine.failure(problem)
            mine.mark_finished(program)

    with closing(work()) as worker:
        while True:
            with world.together():
                busy = next(worker)
            idle = [rank for rank, flag in enumerate(world.allgather(busy)) if not flag]
            context.progress.update("exact runs", (count - len(waiting) - world.size + len(idle)) / count)
            if not waiting and len(idle) == world.size:
                return
            context.checkpointer.pause("the runs of solver.command")
            mine = dict(zip(idle, waiting, strict=False)).get(world.rank, mine if busy else None)
            waiting = waiting[len(idle) :]
            time.sleep(_POLL_SECONDS)
