"""Kill jobs at random moments, and check that nothing is lost: python benchmarks/kill_sweep.py [KILLS] [CASE...]

Each job checkpoints at every pause, on 1 rank or 2. It gets SIGKILL at a random moment after its result has appeared.
Its restarts are killed too, until one finishes. The answer must then be that of an unbroken run.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

import dynsc_hpc

INPUT = Path(__file__).resolve().parents[1] / "input"
BEAM = {"time.steps": 400, "samples.count": 12, "samples.exact": 2}
CASES = {
    "monomial": (
        "bar_impact",
        {"time.steps": 3000, "samples.count": 16, "samples.exact": 2, "learning.library": "monomial"},
    ),
    "elastic": ("cantilever", BEAM | {"learning.library": "elastic"}),
    "reduced": ("cantilever", BEAM | {"learning.library": "reduced"}),
    "function-train": ("epidemic", {"samples.count": 16, "samples.exact": 2, "learning": '{library="function-train"}'}),
    "none": ("epidemic", {"samples.count": 16, "samples.exact": 2, "learning": '{library="none"}'}),
    "auto": (
        "neuron",
        {"samples.count": 12, "samples.exact": 2, "analysis.sobol": "true", "analysis.sobol_samples": 4},
    ),
    "outside": ("predator_prey_command", {"samples.count": 8, "samples.exact": 1}),
}
TOLERANCE = 1e-7
MOST_SECONDS = 900


def command(case: str, folder: Path, ranks: int) -> list[str]:
    """What goes on in `folder`, as jobs/study.slurm chooses it."""
    study, keys = CASES[case]
    settings = [f"--set={key}={value}" for key, value in (keys | {"checkpoint.every_seconds": 0}).items()]
    words = (
        ["restart", folder]
        if (folder / "result.h5").exists()
        else ["run", INPUT / f"{study}.toml", "-o", folder, *settings]
    )
    launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, sys.executable, "-m", "dynsc_hpc", *words, "--quiet")]


def work(case: str, folder: Path, ranks: int, allowed: float) -> tuple[bool, float]:
    """Start a job, and kill it `allowed` seconds after it takes the folder. Whether it ended first, and its time."""
    lock = folder / ".lock"
    stale = lock.read_bytes() if lock.exists() else b""
    with tempfile.TemporaryFile("w+") as log:
        job = subprocess.Popen(command(case, folder, ranks), stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        began = time.monotonic()
        while job.poll() is None and time.monotonic() < began + MOST_SECONDS:
            with suppress(FileNotFoundError):
                if lock.read_bytes() not in (stale, b""):
                    break
            time.sleep(0.005)
        began = time.monotonic()
        try:
            job.wait(allowed)
        except subprocess.TimeoutExpired:
            processes = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    if not any(word.endswith("guard.py") for word in process.cmdline()):  # it ends by itself
                        process.kill()
            job.wait()
            return False, allowed
        log.seek(0)
        if job.returncode:
            raise RuntimeError(f"exit status {job.returncode}: {log.read()[-3000:]}")
    return True, time.monotonic() - began


def difference(folder: Path, reference: Path) -> tuple[float, str]:
    """The largest relative difference between the answers of two results, and the dataset that has it."""
    worst = (0.0, "")
    with dynsc_hpc.Result(folder) as found, dynsc_hpc.Result(reference) as expected:
        paths: list[str] = []
        expected.file.visit(paths.append)
        for path in paths:
            if path.startswith(
                ("trajectories", "statistics", "failed", "solved_exactly", "valid", "sobol")
            ) and hasattr(expected[path], "shape"):
                ours, theirs = (np.nan_to_num(np.asarray(each[path], float), nan=-1) for each in (found, expected))
                gap = np.abs(ours - theirs).max(initial=0) / (np.abs(theirs).max(initial=0) or 1)
                worst = max(worst, (float(gap) if found.complete else np.inf, path))
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", type=int, nargs="?", default=200)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    chance, home = random.Random(options.seed), Path(tempfile.mkdtemp(prefix="kill-sweep-"))
    seconds, kills, losses = {}, 0, 0
    for number, case in enumerate(cycle(options.cases)):
        if kills >= options.kills:
            break
        folder, ranks, count = home / f"{case}-{number}", 1 + number // len(options.cases) % 2, 0
        try:
            if case not in seconds:
                work(case, home / f"{case}-compiling", 1, MOST_SECONDS)
                seconds[case] = work(case, home / case, 1, MOST_SECONDS)[1]
            while not work(case, folder, ranks, chance.uniform(0, 0.5 * seconds[case] * 1.2**count))[0]:
                count += 1
            gap, path = difference(folder, home / case)
            outcome = f"differs by {gap:.1e}" + (f" in {path}" if gap > TOLERANCE else "")
        except RuntimeError as error:
            gap, outcome, count = np.inf, str(error), max(count, 1)
        kills, losses = kills + count, losses + (gap > TOLERANCE)
        print(f"{case} on {ranks} ranks, killed {count} times ({kills} so far): {outcome}", flush=True)
        if gap <= TOLERANCE:
            shutil.rmtree(folder)
    print(f"{kills} kills, and {losses} jobs that lost something." + (f" They are in {home}." if losses else ""))
    if not losses:
        shutil.rmtree(home)
    return int(losses > 0)


if __name__ == "__main__":
    sys.exit(main())
