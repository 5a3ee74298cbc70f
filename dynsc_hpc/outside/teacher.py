"""Outside runs in place of our own: at the collocation nodes, and at the samples that measure errors."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.learning.regression import Fit, Regression
from dynsc_hpc.outside.checks import EMBEDDED, PURPOSES
from dynsc_hpc.outside.command import make_runs
from dynsc_hpc.outside.folding import fold_snapshots
from dynsc_hpc.outside.reader import PIECE_BYTES, Reader
from dynsc_hpc.outside.table import find_runs
from dynsc_hpc.propagation.runs import Record
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.propagation.sweep import Frame, wave_size


def outside_runs(setting: Setting, points: Floats, first: int, record: Record) -> Fit:
    """A `Teacher`. Collective."""
    reader = Reader(setting.model, setting.spread)
    paths = _obtain(setting, reader, points, "run", first)
    if first or not (setting.study.solver and setting.study.solver.runs):  # else this was said before any work
        reader.check_snapshots(paths, setting.library)
    if setting.until is not None and setting.until <= setting.study.time.steps:
        setting.pace.pause("the outside runs, at their end", f"--until is {setting.until}")
    with setting.progress.phase("output"):
        for index, fields in reader.frames(paths):
            record(index, fields)
            setting.pace.pause("the reading of the outside runs")
    with setting.progress.phase("learning"):
        fit = _learn(setting, reader, points, paths)
    setting.progress.say(f"fit of {len(points)} outside runs: misfit {fit.misfit:.1e}")
    return fit


def outside_samples(setting: Setting, points: Floats, receive: Callable[[Frame], None]) -> None:
    """Hand every saved time of the solver's runs at `points` to `receive`, as a `Sweep` would. Collective."""
    reader = Reader(setting.model, setting.spread)
    paths = _obtain(setting, reader, points, "sample", 0)
    size = wave_size(setting.model.order * reader.frame_bytes, setting.ranks.groups.size)
    with setting.progress.phase("exact samples"):
        for start in range(0, len(paths), size):
            wave = range(start, min(start + size, len(paths)))
            for index, fields in reader.frames(paths[start : wave.stop]):
                receive(Frame(index, wave, setting.spread.share(start, wave.stop), fields))
                setting.pace.pause("the reading of the exact samples")


def _obtain(setting: Setting, reader: Reader, points: Floats, kind: str, first: int) -> list[Path]:
    study, batch = setting.study, setting.batch(points)
    assert study.solver
    if table := study.solver.runs:
        purpose = "that grid.tolerance adds (`dynsc restart` then goes on)" if first else PURPOSES[kind]
        paths = setting.ranks.world.on_root(lambda: find_runs(study, table, batch, setting.space.box, purpose))
    elif study.solver.command:
        paths = make_runs(setting, points, kind, first, reader.flaw)
    else:
        raise InputError(f"{study.source}: {EMBEDDED}")
    reader.refuse_flawed(paths)
    return paths


def _learn(setting: Setting, reader: Reader, points: Floats, paths: list[Path]) -> Fit:
    """The groups' runs differ in number and length, so one that is done keeps the others company."""
    world, slabs, mine = setting.ranks.world, setting.spread.slabs, setting.spread.share(0, len(points))
    regression = Regression(setting.library, setting.batch(points[mine]), setting.ranks.groups)
    stride, pieces = max(1, PIECE_BYTES // reader.frame_bytes), []
    with world.together():
        for run, path in enumerate(paths[mine]):
            with reader.history(path) as history:
                rows = history.snapshots
            pieces += [(run, path, rows[start : start + stride]) for start in range(0, len(rows), stride)]
    for turn in range(turns := world.max(len(pieces))):
        with world.together():
            if turn < len(pieces):
                run, path, rows = pieces[turn]
                with setting.ranks.parts.together(), reader.history(path) as history:
                    times = history.times[rows.start : rows.stop]
                    read = [history.derivative(order, rows) for order in (0, setting.model.order)]
                fold_snapshots(regression, run, rows.start, times, *(slabs.from_slab(each, 1) for each in read))
        setting.progress.update("learning", (turn + 1) / turns)
        setting.pace.pause("the learning from the outside runs")
    return regression.fit()
