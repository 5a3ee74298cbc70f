"""Whole commands under mpiexec: their time, memory and disk, and how those grow."""

from concurrent.futures import ThreadPoolExecutor

import baselines
import numpy as np
from harness import INPUT, Cost, Row, best_time, command, predicted, scratch, study, time_to_say

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import read_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.models.domain import Domain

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
        "the notch study, against one solver run", cost.wall / solver, at_most=0.5, note=f"{cost.wall:.1f} s; {origin}"
    )
    yield Row("  against the plain scalar loop's forces", cost.wall / scalar, at_most=2, note=phases)
    yield Row("  memory of a rank, GB", cost.memory / 1e9, at_most=1.5)
    yield from _prediction("notch", cost, "notch_impact", NOTCH)
    with scratch() as folder:
        run = ("run", INPUT / "notch_impact.toml", "-o")
        start = min(time_to_say("at step 1", 2, *run, folder / f"{k}", "--until", 1) for k in range(5))
    yield Row("a second start, to a checkpoint of the first step, seconds", start, at_most=2)
    often = study("notch_impact", {**NOTCH, "checkpoint.every_seconds": 0.5})
    each = often.phases["checkpoints"] / often.checkpoints
    yield Row("a checkpoint, against the study", each / cost.wall, at_most=0.05, note=f"mean of {often.checkpoints}")


def predictions():
    for name, keys in {"bar_impact": {}, "lorenz": {"time.steps": 5_000_000}, "reaction_diffusion": {}}.items():
        yield from _prediction(name, study(name, keys, repeats=2), name, keys)


def two_ranks():
    _warm()
    for label, keys, parts in (("mesh parts, refine = 2", _notch(2, 10_000, 128), 2), ("sample groups", NOTCH, 1)):
        one, two = (study("notch_impact", keys, *split, repeats=2) for split in ((1, 1), (2, parts)))
        work = [sum(cost.phases.values()) - cost.phases["set-up"] for cost in (one, two)]
        note = f"{one.wall:.1f} s to {two.wall:.1f} s; after the start and set-up, {work[0] / work[1] / 2:.2f}"
        yield Row(f"efficiency on 2 ranks, by {label}", one.wall / two.wall / 2, 0.85, note=note)
        with ThreadPoolExecutor() as pool:
            pair = list(pool.map(lambda each: study("notch_impact", each, 1, 1), [keys, keys]))
        limit = one.wall / np.mean([cost.wall for cost in pair])
        yield Row("  the machine's own: two separate jobs at once", limit)
        samples = one.phases["samples"] / two.phases["samples"] / 2
        yield Row(
            "  of the samples alone",
            samples,
            note=f"exact runs: {one.phases['exact runs'] / two.phases['exact runs'] / 2:.2f}",
        )


def _bar_of_cubes(path, length):
    """20 × 20 × `length` nodes, with the notched plate's blocks and node sets."""
    shape = np.array([length, 20, 20])
    nodes, cubes = (np.indices(each).reshape(3, -1).T for each in (shape, shape - 1))
    elements = np.ravel_multi_index((cubes[:, None] + CORNERS).T, shape).T
    sets = {1: np.flatnonzero(nodes[:, 0] == 0), 2: np.flatnonzero(nodes[:, 0] == length - 1)}
    write_mesh(path, Mesh(0.05 * nodes, elements, (cubes[:, 1] > 13).astype(int), (1, 2), ("", ""), sets, {}, ""))
    return {**_notch(1, 400, 32), "model.mesh": path}


def growth():
    _warm()
    with scratch() as folder:
        keys = [_bar_of_cubes(folder / f"{length}.g", length) for length in (50, 500)]
        small, large = (study("notch_impact", {k: v for k, v in each.items() if "refine" not in k}) for each in keys)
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
