"""Outside runs in place of our own: at the collocation nodes, and at the samples that measure errors."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.outside.checks import EMBEDDED, PURPOSES
from dynsc_hpc.outside.command import make_runs
from dynsc_hpc.outside.run_reader import PIECE_BYTES, RunReader
from dynsc_hpc.outside.run_table import find_runs
from dynsc_hpc.outside.snapshot_feed import fit_above_noise, fold_snapshots
from dynsc_hpc.propagation.collocation_runs import RecordRuns
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sweep import Frame, wave_size
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.result import FILE_NAME
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression

_KINDS = {"exact samples": "sample", "check runs": "check", "samples solved exactly": "extra"}
"""How the folders of each kind of run are named."""


def outside_runs(context: JobContext, library: Library, points: Floats, first: int, record: RecordRuns) -> Fit:
    """A `Teacher`. Collective."""
    reader = RunReader(context.model, context.io)
    paths = _obtain(context, reader, points, "run", first)
    if first or not (context.study.solver and context.study.solver.runs):  # else this was said before any work
        reader.check_snapshots(paths, context.batch(points), library)
    if context.until is not None and context.until <= context.study.time.steps:
        context.checkpointer.pause("the outside runs, at their end", f"--until is {context.until}")
    with context.progress.phase("output"):
        for index, fields in reader.frames(paths):
            record(index, fields)
            context.checkpointer.pause("the reading of the outside runs")
    with context.progress.phase("learning"):
        fit = _learn(context, library, reader, points, paths)
    if reader.any_noisy():
        path = context.directory / FILE_NAME
        context.ranks.world.on_root(lambda: amend(path, lambda file: file.attrs.update(noisy_runs=True)))
    context.progress.say(f"fit of {len(points)} outside runs: misfit {fit.misfit:.1e}")
    return fit


def outside_samples(
    context: JobContext, points: Floats, receive: Callable[[Frame], None], label: str, first: int
) -> None:
    """Hand every saved time of the solver's runs at `points` to `receive`, as a `Sweep` would. Collective."""
    reader = RunReader(context.model, context.io)
    paths = _obtain(context, reader, points, _KINDS.get(label, label.replace(" ", "_")), first)
    size = wave_size(context.model.order * reader.frame_bytes, context.ranks.groups.size)
    with context.progress.phase(label):
        for start in range(0, len(paths), size):
            wave = range(start, min(start + size, len(paths)))
            for index, fields in reader.frames(paths[start : wave.stop]):
                receive(Frame(index, wave, context.io.share(start, wave.stop), fields))
                context.checkpointer.pause("the reading of the exact samples")


def _obtain(context: JobContext, reader: RunReader, points: Floats, kind: str, first: int) -> list[Path]:
    study, batch = context.study, context.batch(points)
    assert study.solver
    if table := study.solver.runs:
        purpose = "that grid.tolerance adds (`dynsc restart` then goes on)" if first else PURPOSES[kind]
        paths = context.ranks.world.on_root(lambda: find_runs(study, table, batch, context.space.box, purpose))
    elif study.solver.command:
        paths = make_runs(context, points, kind, first, reader.flaw)
    else:
        raise InputError(f"{study.source}: {EMBEDDED}")
    reader.refuse_flawed(paths, batch)
    return paths


def _learn(context: JobContext, library: Library, reader: RunReader, points: Floats, paths: list[Path]) -> Fit:
    """The groups' runs differ in number and length, so one that is done keeps the others company."""
    world, slabs, mine = context.ranks.world, context.io.slabs, context.io.share(0, len(points))
    regression = Regression(library, context.batch(points[mine]), context.ranks.groups)
    stride, pieces = max(1, PIECE_BYTES // reader.frame_bytes), []
    noise = np.zeros((len(paths[mine]), len(context.model.components)))
    with world.together():
        for run, path in enumerate(paths[mine]):
            with reader.history(path) as history:
                rows = history.snapshots
                noise[run] = history.rate_noise(rows)
            pieces += [(run, path, rows[start : start + stride]) for start in range(0, len(rows), stride)]
    for turn in range(turns := world.max(len(pieces))):
        with world.together():
            if turn < len(pieces):
                run, path, rows = pieces[turn]
                with context.ranks.parts.together(), reader.history(path) as history:
                    times = history.times[rows.start : rows.stop]
                    read = [history.derivative(order, rows) for order in (0, context.model.order)]
                fold_snapshots(regression, run, rows.start, times, *(slabs.from_slab(each, 1) for each in read))
        context.progress.update("learning", (turn + 1) / turns)
        context.checkpointer.pause("the learning from the outside runs")
    return fit_above_noise(regression, noise, mine) if world.any(noise.any()) else regression.fit()
