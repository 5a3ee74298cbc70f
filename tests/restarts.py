"""Small studies, a comparison of whole results, and a job that is stopped in every phase that it comes to."""

from __future__ import annotations

import itertools
import json
import re
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest
from studies import INPUT

import dynsc_hpc
from dynsc_hpc.analysis import block_pass as survey
from dynsc_hpc.parallel.team import world
from dynsc_hpc.propagation import sweep
from dynsc_hpc.storage import checkpoint_controller
from dynsc_hpc.workflow import rounds


@dataclass(frozen=True)
class Case:
    study: Path
    keys: dict

    def but(self, keys: dict) -> Case:
        return Case(self.study, self.keys | keys)

    @property
    def flags(self) -> list[str]:
        return [word for key, value in self.keys.items() for word in ("--set", f"{key}={json.dumps(value)}")]

    def run(self, folder: Path, **options) -> Path:
        dynsc_hpc.run(self.study, folder, self.keys, quiet=True, **options)
        return folder

    def stop(self, folder: Path, *steps: int) -> Path:
        """Leave a checkpoint at each of `steps`."""
        with pytest.raises(dynsc_hpc.Stopped, match="--until"):
            self.run(folder, until=steps[0])
        for step in steps[1:]:
            with pytest.raises(dynsc_hpc.Stopped, match="--until"):
                dynsc_hpc.restart(folder, until=step, quiet=True)
        return folder


_FEW = {"samples.count": 20, "samples.exact": 3}
LORENZ = Case(
    INPUT / "lorenz.toml",
    _FEW
    | {"time.step": 1e-3, "time.steps": 2000, "output.every": 250}
    | {"learning.every": 10, "learning.segment": 40, "learning.degree": 2},
)
BAR = Case(INPUT / "bar_impact.toml", _FEW | {"time.steps": 5000, "output.every": 500, "grid.level": 1})
SHORT_BAR = BAR.but({"time.steps": 3000, "model.elements": 20, "learning.every": 10, "learning.segment": 70})
NOTCH = Case(
    INPUT / "notch_impact.toml",
    _FEW
    | {"time.steps": 600, "output.every": 200, "samples.exact": 2, "analysis.wasserstein": False}
    | {"learning.every": 4, "learning.segment": 50},
)

# What is compared: the answers. A fit's own numbers are free along directions that no snapshot has seen.
_FIELDS = ("trajectories/", "statistics/", "surrogate/collocation/")
_RATIOS = ("errors/", "estimates/", "sobol/")
_IDENTICAL = ("time", "steps", "failed", "valid/", "parameters/", "mesh/")
_FITS = ("learning/steps", "surrogate/starts")


def read(folder: Path) -> dict[str, np.ndarray]:
    """Every dataset of a result."""
    found = {}
    with h5py.File(folder / "result.h5") as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


def attribute(folder: Path, name: str):
    with h5py.File(folder / "result.h5") as file:
        return file.attrs.get(name)


def assert_same(folder: Path, reference: Path, same_fits: bool = True, tolerance: float = 1e-9) -> float:
    """Return the largest difference of a field, against that field's largest value."""
    assert attribute(folder, "complete") and not (folder / "work").exists()
    mine, theirs, worst = read(folder), read(reference), 0.0
    assert mine.keys() == theirs.keys()
    for name, expected in theirs.items():
        if name.startswith(_IDENTICAL + _FITS * same_fits):
            np.testing.assert_array_equal(mine[name], expected, name)
        elif name.startswith(_FIELDS + _RATIOS):
            size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
            if name.startswith(_FIELDS):
                worst = max(worst, np.nanmax(np.abs(mine[name] - expected), initial=0) / (size or 1))
            # Errors and indices are quotients, some of two small numbers.
            allowed = tolerance * size if name.startswith(_FIELDS) else 1e3 * tolerance * max(size, 1)
            np.testing.assert_allclose(mine[name], expected, 0, allowed, err_msg=name)
    return worst


def fix_the_stride(patch: pytest.MonkeyPatch, steps: int) -> None:
    """Pause every so many steps, however fast the machine is."""

    def ended(self: checkpoint_controller.PauseInterval) -> bool:
        due = self.left <= 0
        self.left = steps if due else self.left
        return due

    patch.setattr(checkpoint_controller.PauseInterval, "ended", ended)


def shrink(patch: pytest.MonkeyPatch) -> None:
    """Give a few samples the several waves, rounds and blocks of a large study."""
    patch.setattr(sweep, "wave_size", lambda *sizes: 16)
    patch.setattr(rounds, "ROUND_BYTES", 1)
    patch.setattr(survey, "_BLOCK_NUMBERS", 1 << 10)


def _phase(job: checkpoint_controller.CheckpointController, where: str) -> str:
    kept = job._kept
    name = re.sub(r"^the |, at step \d+", "", where)
    if name == "exact runs":
        first, runs = next((key[4:], thing) for key, thing in kept.items() if key.startswith("runs"))
        name += first + (", half a segment" if 0 < runs.segment.count < runs.segment.length else "")
        name += ", after a fit" * bool(getattr(kept[f"learner{first}"], "history", ()))
    elif "runs" in kept and not kept["runs"].finished:
        name += ", beside the runs"
    elif name.endswith("samples") and kept["samples"]._wave.start:
        name += ", later wave"
    kind = "sobol" if "Sobol" in name else "samples"
    return name + ", later round" * (f"round 0 of {kind}" in job.done and name != "error estimate")


def run_in_hops(case: Case, folder: Path, stride: int, layouts=((None, None),), visits=(1, 3)) -> list[str]:
    """Stop at these `visits` to each phase, and restart on the next of `layouts`, (ranks, mesh parts).

    Returns the phases in which the job stopped. Collective.
    """
    team, pause, seen, stops = world(), checkpoint_controller.CheckpointController.pause, Counter(), []

    def stopping(job: checkpoint_controller.CheckpointController, where: str, stop: str = "") -> None:
        if where.endswith("at step 1"):  # every stride begins with a single step
            return
        seen[phase := _phase(job, where)] += 1
        if seen[phase] in visits:
            stops.append(phase)
            pause(job, where, "the test asks")

    with pytest.MonkeyPatch.context() as patch:
        fix_the_stride(patch, stride)
        patch.setattr(checkpoint_controller.CheckpointController, "pause", stopping)
        for ranks, parts in itertools.cycle(layouts):
            working, finished = team.rank < (ranks or team.size), False
            some = team.split(int(working))
            if working:
                try:
                    if stops:
                        dynsc_hpc.restart(folder, comm=some.comm, mesh_parts=parts, quiet=True)
                    else:
                        case.run(folder, comm=some.comm, mesh_parts=parts)
                    finished = True
                except dynsc_hpc.Stopped:
                    pass
            some.free()
            finished, seen, stops = team.broadcast((finished, seen, stops))
            if finished:
                return stops


def every_layout(size: int) -> list[tuple[int, int]]:
    return [(size, size), (1, 1), (size, 1)]


if __name__ == "__main__":  # under mpiexec: STUDY KEYS FOLDER STRIDE
    study, keys, output, length = sys.argv[1:]
    layouts = every_layout(world().size)
    phases = run_in_hops(Case(Path(study), json.loads(keys)), Path(output), int(length), layouts, visits=(1,))
    world().on_root(lambda: print(json.dumps(phases)))
