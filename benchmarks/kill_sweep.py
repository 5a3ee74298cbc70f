"""Kill jobs at random moments, and check that nothing is lost: python benchmarks/kill_sweep.py [KILLS] [CASE...]

Each job checkpoints at every pause, on 1 rank or 2. It gets SIGKILL at a random moment after it takes its folder.
Its restarts are killed too, until one finishes. The answer must then be that of an unbroken run.
"""

import argparse
import importlib
import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numba
import numpy as np
import psutil

import dynsc_hpc
from dynsc_hpc import cli

INPUT = Path(__file__).resolve().parents[1] / "input"
FEW = {"samples.count": 12, "samples.exact": 2, "analysis.wasserstein": "false"}
CASES = {
    "monomial": (
        "bar_impact",
        FEW | {"time.steps": 1000, "learning.library": "monomial"},
    ),
    "elastic": ("cantilever", FEW | {"time.steps": 400, "learning.library": "elastic"}),
    "reduced": ("cantilever", FEW | {"time.steps": 400, "learning.library": "reduced"}),
    "function-train": ("epidemic", FEW | {"learning": '{library="function-train"}'}),
    "none": ("epidemic", FEW | {"learning": '{library="none"}'}),
    "auto": (
        "neuron",
        {"samples.count": 12, "samples.exact": 2, "analysis.sobol": "true", "analysis.sobol_samples": 4},
    ),
    "plastic": ("taylor_bar", {"time.end": 4e-6, "output.count": 4, "samples.count": 4, "samples.exact": 1}),
    "rounds": ("cantilever", FEW | {"time.steps": 400, "output.trajectories": "false"}),
    "outside": ("predator_prey_command", {"samples.count": 8, "samples.exact": 1}),
}
TOLERANCE = 1e-7
MOST_SECONDS, POLL_SECONDS = 900, 0.05


def start(case: str, folder: Path, ranks: int, log: int) -> None:
    """In a new process: go on in `folder`, as jobs/study.slurm would. One rank keeps the imports that it inherits."""
    study, keys = CASES[case]
    settings = [f"--set={key}={value}" for key, value in (keys | {"checkpoint.every_seconds": 0}).items()]
    words = ["run", str(INPUT / f"{study}.toml"), "-o", str(folder), *settings]
    words = [*(["restart", str(folder)] if (folder / "result.h5").exists() else words), "--quiet"]
    for stream in (1, 2):
        os.dup2(log, stream)
    if ranks > 1:
        os.execvp("mpiexec", ["mpiexec", "-n", str(ranks), sys.executable, "-m", "dynsc_hpc", *words])
    sys.exit(cli.main(words))


def family(pid: int) -> list[psutil.Process]:
    with suppress(psutil.NoSuchProcess):
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    return []


def processor_seconds(processes: list[psutil.Process]) -> float:
    """Of the busiest. A kill is timed by these, so that other work on the machine does not move it."""
    spent = [0.0]
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            spent.append(sum(process.cpu_times()[:4]))
    return max(spent)


def work(case: str, folder: Path, ranks: int, allowed: float) -> tuple[bool, float]:
    """Start a job, and kill it `allowed` seconds after it takes the folder. Whether it ended first, and its time."""
    lock, deadline = folder / ".lock", time.monotonic() + MOST_SECONDS
    stale = lock.read_bytes() if lock.exists() else b""
    with tempfile.TemporaryFile("w+") as log:
        job = multiprocessing.get_context("fork").Process(target=start, args=(case, folder, ranks, log.fileno()))
        job.start()
        while job.is_alive() and time.monotonic() < deadline:
            with suppress(FileNotFoundError):
                if lock.read_bytes() not in (stale, b""):
                    break
            time.sleep(POLL_SECONDS)  # after an exec, `join` would ignore its time-out
        processes, spent = family(job.pid), 0.0
        began = processor_seconds(processes)
        while job.is_alive() and spent < allowed and time.monotonic() < deadline:
            spent = max(spent, processor_seconds(processes) - began)
            time.sleep(POLL_SECONDS * random.random())
        for process in family(job.pid) if job.is_alive() else ():
            with suppress(psutil.NoSuchProcess):
                if not any(word.endswith("guard.py") for word in process.cmdline()):  # it ends by itself
                    process.kill()
        job.join()
        log.seek(0)
        if job.exitcode and spent < allowed:
            raise RuntimeError(f"exit status {job.exitcode}: {log.read()[-3000:]}")
    return not job.exitcode, spent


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
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="for each round of the cases, in turn")
    options = parser.parse_args()
    for module in ("dynsc_hpc.workflow.commands", "ot", "scipy.stats", "scipy.sparse.linalg"):
        importlib.import_module(module)
    numba.njit(lambda: 0)()  # which loads the rest of Numba
    chance, home = random.Random(options.seed), Path(tempfile.mkdtemp(prefix="kill-sweep-"))
    seconds, kills, losses = {}, 0, 0
    for number, case in enumerate(cycle(options.cases)):
        if kills >= options.kills:
            break
        folder, count = home / f"{case}-{number}", 0
        ranks = options.ranks[number // len(options.cases) % len(options.ranks)]
        try:
            if case not in seconds:
                seconds[case] = work(case, home / case, 1, MOST_SECONDS)[1]
            while not work(case, folder, ranks, chance.uniform(0, 0.2 * seconds[case] * 1.12**count))[0]:
                count += 1
            gap, path = difference(folder, home / case)
            outcome = f"differs by {gap:.1e}" + (f" in {path}" if gap > TOLERANCE else "")
        except RuntimeError as error:
            gap, outcome, count = np.inf, str(error), max(count, 1)
        kills, losses = kills + count, losses + (gap > TOLERANCE)
        print(
            f"{case} on {ranks} ranks, killed {count} times ({kills} so far): {outcome}",
            flush=True,
        )
        if gap <= TOLERANCE:
            shutil.rmtree(folder)
    print(f"{kills} kills, and {losses} jobs that lost something." + (f" They are in {home}." if losses else ""))
    if not losses:
        shutil.rmtree(home)
    return int(losses > 0)


if __name__ == "__main__":
    sys.exit(main())
