"""Whole commands under mpiexec: their time, memory and disk, and how those grow."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import baselines
import numpy as np
from harness import BASELINE, INPUT, Cost, Row, best_time, command, paired, predicted, scratch, study, time_to_say
from meshes import bar_of_cubes, irregular_notch

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import read_mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.parallel.team import world
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.setup import default_mesh_parts, set_up

NOTCH = {"samples.exact": 0}
"""The published study: 9 exact runs and 512 samples."""


def _notch(refine, steps, samples, **more):
    """Refined, with the step and the snapshots to match."""
    keys = {"model.mesh.refine": refine, "time.step": 1e-9 * min(1, 4 / refine), "time.steps": steps}
    return {**NOTCH, **keys, "samples.count": samples, "output.every": max(1, steps // 4), **more}


def _warm():
    """Compile every kernel that the notch needs on one rank or two."""
    for ranks, parts in ((1, 1), (2, 1), (2, 2)):
        study("notch_impact", _notch(1, 400, 48), ranks, parts)


def _prediction(label, cost, *arguments):
    memory, disk = predicted(*arguments)
    yield Row(f"predicted over measured memory: {label}", memory / cost.memory, 0.7, 1.3)
    yield Row(f"predicted over measured disk: {label}", disk / cost.disk, 0.95, 1.05)


def notch():
    _warm()
    scalar = baselines.NOTCH_STEPS * best_time(baselines.scalar_step(), 3000)
    solver, origin = baselines.solver_run(scalar)
    cost = study("notch_impact", NOTCH, repeats=3)
    phases = ", ".join(f"{name} {seconds:.1f}" for name, seconds in cost.phases.items() if seconds > 0.05)
    yield Row(
        "the notch study, against one solver run", cost.wall / solver, at_most=0.25, note=f"{cost.wall:.1f} s; {origin}"
    )
    yield Row("  against the plain scalar loop's forces", cost.wall / scalar, at_most=2, note=phases)
    with scratch() as folder:
        keys = NOTCH | irregular_notch(folder / "plate.g")
        irregular = study("notch_impact", keys, repeats=2).wall
    yield Row("  with irregular elements, against one solver run", irregular / solver, note=f"{irregular:.1f} s")
    if BASELINE:
        study("notch_impact", _notch(1, 400, 48), checkout=BASELINE)
        timers = (lambda where=where: study("notch_impact", NOTCH, checkout=where).wall for where in (None, BASELINE))
        yield paired("  against BASELINE", *timers, 5, at_most=0.7)
    yield Row("  memory of a rank, GB", cost.memory / 1e9, at_most=1.5)
    yield from _prediction("notch", cost, "notch_impact", NOTCH)
    with scratch() as folder:
        run = ("run", INPUT / "notch_impact.toml", "-o")
        start = min(time_to_say("at step 1", 2, *run, folder / f"{k}", "--until", 1) for k in range(5))
    yield Row("a second start, to a checkpoint of the first step, seconds", start, at_most=2)
    often = study("notch_impact", {**NOTCH, "checkpoint.every_seconds": 0.5})
    each = often.phases["checkpoints"] / often.checkpoints
    yield Row("a checkpoint, against the study", each / cost.wall, at_most=0.05, note=f"mean of {often.checkpoints}")


def stable_step():
    """The notch over the same time in the fewest steps, where a series saves nothing."""
    with set_up(load_study(INPUT / "notch_impact.toml"), world(), 1) as setup:
        end = setup.study.time.at(setup.study.time.steps)
        steps = 4 * math.ceil(end / (0.9 * setup.stable_step) / 4)
    clock = {"time.step": end / steps, "time.steps": steps, "output.every": steps // 4}
    keys = {**NOTCH, **clock, "learning.every": 1}
    exact = {**keys, "learning.library": "none", "accuracy.tolerance": 1e-12, "accuracy.max_exact": "all"}
    scalar = steps * best_time(baselines.scalar_step(), 3000)
    solver, origin = baselines.solver_run(scalar, tuple(clock.items()))
    cost, monte_carlo = (study("notch_impact", each, repeats=3) for each in (keys, exact))
    assert monte_carlo.phases["samples solved exactly"]
    note = f"{steps} steps; {cost.wall:.1f} s; {origin}: {solver:.2f} s"
    yield Row("the notch study at 0.9 of the stable step, against one solver run", cost.wall / solver, note=note)
    yield Row("  against 512 solver runs on both cores", cost.wall / (256 * solver))
    note = f"{monte_carlo.wall:.1f} s; samples {cost.phases['samples']:.2f} s"
    note += f" and {monte_carlo.phases['samples solved exactly']:.2f} s"
    yield Row("  against Monte Carlo with our exact kernel", cost.wall / monte_carlo.wall, note=note)
    if BASELINE:
        timers = (lambda where=where: study("notch_impact", keys, checkout=where).wall for where in (None, BASELINE))
        yield paired("  against BASELINE", *timers, 3)


def _largest_size(folder, job):
    """The most bytes that `folder` holds while `job` runs, and the most in its work files."""
    peaks = np.zeros(2)
    while not job.done():
        with suppress(OSError):  # a file has just been renamed
            sizes = [sum(path.stat().st_size for path in each.rglob("*")) for each in (folder, folder / "work")]
            peaks = np.maximum(peaks, sizes)
        time.sleep(0.02)
    job.result()
    return peaks


def scratch_disk():
    keys = _notch(1, 400, 0, **{"output.trajectories": "false", "analysis.limits.velocity": 100})
    found = []
    for count in (128, 1280):
        with scratch() as folder, ThreadPoolExecutor() as pool:
            words = ("run", INPUT / "notch_impact.toml", "-o", folder)
            found.append(_largest_size(folder, pool.submit(command, 2, *words, keys=keys | {"samples.count": count})))
    (few, _), (many, work) = found
    note = f"{few / 1e6:.0f} MB and {many / 1e6:.0f} MB, of which work files {work / 1e6:.0f} MB"
    yield Row("10 times the samples, none kept: the folder at its largest", many / few, at_most=1.5, note=note)


def predictions():
    for name, keys in {"bar_impact": {}, "lorenz": {"time.steps": 5_000_000}, "reaction_diffusion": {}}.items():
        yield from _prediction(name, study(name, keys, repeats=2), name, keys)


def two_ranks():
    _warm()
    for label, keys in (("the notch", NOTCH), ("refine = 2", _notch(2, 4000, 256))):
        one, groups, parts = (study("notch_impact", keys, *split, repeats=2) for split in ((1, 1), (2, 1), (2, 2)))
        with ThreadPoolExecutor() as pool:
            pair = list(pool.map(lambda each: study("notch_impact", each, 1, 1), [keys, keys]))
        separate = np.mean([cost.wall for cost in pair])
        yield Row(f"{label}: efficiency of two separate jobs", one.wall / separate, note=f"one alone: {one.wall:.1f} s")
        default = default_mesh_parts(len(notched_plate(keys.get("model.mesh.refine", 1)).coordinates), 2)
        for count, name, two in ((1, "sample groups", groups), (2, "mesh parts", parts)):
            after = _after_set_up(pair[0]) / _after_set_up(two) / 2
            note = f"{two.wall:.1f} s; against one rank {one.wall / two.wall / 2:.2f}; after the set-up {after:.2f}"
            name, goal = (f"{name} (default)", 0.9) if count == default else (name, None)
            yield Row(f"  2 {name}, over that", separate / two.wall / 2, goal, note=note)


def _after_set_up(cost):
    return sum(cost.phases.values()) - cost.phases["set-up"]


def growth():
    _warm()
    with scratch() as folder:
        keys = {name: value for name, value in _notch(1, 400, 32).items() if "refine" not in name}
        small, large = (study("notch_impact", keys | bar_of_cubes(folder / f"{n}.g", n)) for n in (50, 500))
    yield Row("10 times the nodes: time", large.wall / small.wall, at_most=12, note="20,000 to 200,000")
    yield Row("  an exact step alone", large.phases["exact runs"] / small.phases["exact runs"], at_most=12)
    small, large = (study("notch_impact", _notch(1, steps, 64)) for steps in (10_000, 100_000))
    yield Row("10 times the steps: time", large.wall / small.wall, at_most=12, note="10,000 to 100,000")
    yield Row("  memory", large.memory / small.memory, at_most=1.1)
    with scratch() as folder:
        command(2, "run", INPUT / "notch_impact.toml", "-o", folder / "source", keys=_notch(1, 10_000, 16))
        small, large = (_resample(folder, count) for count in (1000, 10_000))
    yield Row(
        "10 times the samples, none kept: time",
        large.wall / small.wall,
        at_most=12,
        note=f"10,000 in {large.wall:.0f} s",
    )
    yield Row("  memory", large.memory / small.memory, at_most=1.1)
    yield Row("  memory of a rank at 10,000, GB", large.memory / 1e9, at_most=2)


def _resample(folder, count):
    keys = {"samples.count": count, "output.trajectories": "false"}
    return Cost.of(
        command(2, "sample", folder / "source", "-o", folder / f"{count}", keys=keys)[0], folder / f"{count}"
    )


def large_meshes():
    _warm()
    keys = _notch(7, 40, 16, **{"output.every": 40, "learning.every": 10})
    one, four = (study("notch_impact", keys, parts, parts) for parts in (1, 4))
    yield Row(
        "memory of a rank, 1 mesh part over 4",
        one.memory / four.memory,
        3,
        note=f"464,360 nodes; {one.memory / 1e9:.1f} GB",
    )
    yield from _prediction("464,360 nodes, 4 parts", four, "notch_impact", keys, 4, 4)
    keys = _notch(10, 40, 64, **{"output.every": 40, "learning.every": 10, "output.trajectories": "false"})
    cost = study("notch_impact", keys)
    yield Row(
        "1.3 million nodes, 64 samples: GB on both ranks", 2 * cost.memory / 1e9, at_most=16, note=f"{cost.wall:.0f} s"
    )


def serial_set_up():
    """What one rank does for all, in a job of many ranks."""

    def deal(parts):
        region = Domain.of_mesh(read_mesh(folder / "plate.g")).cut(parts)
        for part in range(parts):
            region(part)

    with scratch() as folder:
        write_mesh(folder / "plate.g", mesh := notched_plate(10))
        for parts in (128, 1024):
            seconds = best_time(lambda parts=parts: deal(parts), 1)
            yield Row(f"reading and cutting into {parts} parts, µs a node", 1e6 * seconds / len(mesh.coordinates))
