"""Timing functions and whole commands."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import dynsc_hpc

INPUT = Path(__file__).resolve().parents[1] / "input"
BASELINE = os.environ.get("BASELINE")
"""Another checkout of this project. Whole commands are then also paired against it."""
_UNITS = {"kB": 1e3, "MB": 1e6, "GB": 1e9, "TB": 1e12}


@dataclass(frozen=True)
class Row:
    """A figure, and its bounds where it has any."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def met(self):
        return (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )


def best_times(actions, repeats):
    """Each action's shortest call, after one that compiles. They take turns, since a machine's speed drifts."""
    times = []
    for _ in range(repeats + 1):
        for action in actions:
            began = time.perf_counter()
            action()
            times.append(time.perf_counter() - began)
    return [min(times[len(actions) + k :: len(actions)]) for k in range(len(actions))]


def best_time(action, repeats=3):
    return best_times([action], repeats)[0]


def paired(name, ours, theirs, pairs, **bounds):
    """The median ratio of two calls' seconds. They take turns."""
    seconds = np.array([[ours(), theirs()] for _ in range(pairs)])
    ratios, (first, second) = seconds[:, 0] / seconds[:, 1], np.median(seconds, axis=0)
    note = f"{first:.2f} s and {second:.2f} s; {pairs} pairs, {ratios.min():.2f} to {ratios.max():.2f}"
    return Row(name, float(np.median(ratios)), note=note, **bounds)


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="dynsc-bench-") as folder:
        yield Path(folder)


def _words(ranks, *arguments):
    return [str(word) for word in ("mpiexec", "-n", ranks, sys.executable, "-m", "dynsc_hpc", *arguments)]


def time_to_say(text, ranks, *arguments):
    """The seconds from the start of `dynsc` until it prints `text`."""
    began = time.perf_counter()
    with subprocess.Popen(
        _words(ranks, *arguments), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as job:
        return min([time.perf_counter() - began for line in job.stdout if text in line])


def command(ranks, *arguments, keys=(), checkout=None, cache=None):
    """Run `dynsc` under mpiexec; return its wall time and what it printed."""
    given = {name: str(path) for name, path in (("PYTHONPATH", checkout), ("DYNSC_CACHE", cache)) if path}
    settings = [word for key, value in dict(keys).items() for word in ("--set", f"{key}={value}")]
    words, began = _words(ranks, *arguments, *settings), time.perf_counter()
    done = subprocess.run(words, capture_output=True, text=True, cwd=checkout, env=os.environ | given)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} ended with {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - began, done.stdout


@dataclass(frozen=True)
class Cost:
    wall: float
    """Of the whole command, with Python's start."""
    phases: dict
    memory: int
    """The peak of the largest rank."""
    disk: int
    checkpoints: int

    @classmethod
    def of(cls, wall, folder):
        with dynsc_hpc.Result(folder) as result:
            phases = dict(zip(result.lines("cost/phases"), result["cost/seconds"][()], strict=True))
            memory = result["cost"].attrs["memory"]
        saves = max((int(path.stem[-6:]) for path in folder.glob("checkpoint-*.h5")), default=0)
        return cls(wall, phases, memory, sum(path.stat().st_size for path in folder.iterdir()), saves)


def _split(parts):
    return () if parts is None else ("--mesh-parts", parts)


def study(name, keys, ranks=2, parts=None, repeats=1, checkout=None):
    """The cost of the quickest of `repeats` runs of a shipped study."""
    costs = []
    for _ in range(repeats):
        with scratch() as folder:
            words = ("run", INPUT / f"{name}.toml", "-o", folder / "out", *_split(parts))
            wall, _ = command(ranks, *words, keys=keys, checkout=checkout)
            costs.append(Cost.of(wall, folder / "out"))
    return min(costs, key=lambda cost: cost.wall)


def predicted(name, keys, ranks=2, parts=None):
    """The memory and the disk that `dynsc check` expects, in bytes."""
    _, text = command(ranks, "check", INPUT / f"{name}.toml", *_split(parts), keys=keys)
    found = (re.search(rf"{label}: +([\d.]+) (\w+)", text) for label in ("memory per rank", "disk"))
    return [float(each[1]) * _UNITS[each[2]] for each in found]
