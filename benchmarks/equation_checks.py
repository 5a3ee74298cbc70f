"""Users' equations with `time.end`, against SciPy; and one study against a loop over `solve_ivp`.

python benchmarks/equation_checks.py [accuracy] [stiff] [season] [finished_runs] [speed] [peer]

`peer` compares with diffrax, in the Python that DIFFRAX_PYTHON names.
"""

import argparse
import logging
import math
import os
import runpy
import subprocess
import sys
import time
import tomllib
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import h5py
import numpy as np
import scipy.stats
import tomli_w
from harness import scratch
from scipy.integrate import solve_ivp

import dynsc_hpc

MODELS = Path(__file__).with_name("models")
SMOOTH = ("monod", "rosenzweig", "toggle", "cstr", "hodgkin_huxley", "double_pendulum")


def keys_of(name):
    return tomllib.loads((MODELS / name / "study.toml").read_text())


def rates_of(name):
    """As f(t, y, parameters)."""
    rates = runpy.run_path(str(MODELS / name / "model.py"))["rates"]
    return lambda t, y, p: rates(y, p)


def by_scipy(rates, start, names, points, times, method="DOP853", rtol=1e-11):
    """(times, samples, states)."""
    runs = (
        solve_ivp(
            rates,
            times[[0, -1]],
            start,
            method,
            times,
            args=(dict(zip(names, point, strict=True)),),
            rtol=rtol,
            atol=1e-5 * rtol,
        )
        for point in points
    )
    return np.stack([run.y.T for run in runs], axis=1)


def error(ours, truth):
    """The average error of the worst state at its worst time, on that state's own scale."""
    return (np.abs(ours - truth).mean(axis=1) / np.abs(truth).max(axis=(0, 1))).max()


def report(label, result, truth):
    ours = result["trajectories/dynamics_sc/state"][:, : truth.shape[1], 0]
    solved, library = result["solved_exactly"][()].mean(), result.file.attrs["library"]
    print(f"{label:<42}{error(ours, truth):>9.1e}   {library}, {solved:.0%} solved exactly", flush=True)


def run_to_end(name, end, more, method="DOP853"):
    keys, truth = keys_of(name), None
    for label, changes in more.items():
        with scratch() as folder:
            overrides = {"time": {"end": end}, "output": {"count": 50}, "samples.exact": 0, **changes}
            dynsc_hpc.run(MODELS / name / "study.toml", folder, overrides, quiet=True)
            with dynsc_hpc.Result(folder) as result:
                if truth is None:
                    points, start = result["parameters/samples"][()], keys["model"]["initial"]
                    truth = by_scipy(rates_of(name), start, keys["parameters"], points, result.times, method)
                report(f"{name}, {label}", result, truth)


def accuracy():
    for name in SMOOTH:
        end = keys_of(name)["time"]["step"] * keys_of(name)["time"]["steps"]
        run_to_end(name, end, {"by default": {}, "tolerance 1e-6": {"accuracy.tolerance": 1e-6}})


def stiff():
    output = {"times": (0.4 * 10.0 ** np.arange(7)).tolist()}
    run_to_end(
        "robertson", 4e5, {"to 4e5": {"output": output, "accuracy.tolerance": 1e-5, "samples.count": 16}}, "Radau"
    )


def distributions(name):
    ranges = {key: value["uniform"] for key, value in keys_of(name)["parameters"].items()}
    return {key: scipy.stats.uniform(low, high - low) for key, (low, high) in ranges.items()}


def season():
    def seir(t, y, b0, b1, gamma):
        new = b0 * (1 + b1 * math.cos(2 * math.pi * t)) * y[0] * y[2]
        return 0.02 * (1 - y[0]) - new, new - 35.86 * y[1], 35.84 * y[1] - (0.02 + gamma) * y[2]

    start, names = [0.06, 0.001, 0.0004], distributions("seir")
    options = {"samples": 64, "t_eval": np.linspace(0, 5, 51), "overrides": {"accuracy.tolerance": 1e-5}, "quiet": True}
    result = dynsc_hpc.propagate(seir, (0, 5), start, names, **options)
    truth = by_scipy(lambda t, y, p: seir(t, y, **p), start, names, result["parameters/samples"][()], result.times)
    report("seir, with its season inside", result, truth)


def finished_runs():
    keys, rates = keys_of("monod"), rates_of("monod")
    del keys["model"]["rates"], keys["samples"]["exact"]
    keys |= {"grid": {"level": 2}, "solver": {"runs": "runs.csv"}, "learning": {"terms": ["X * S / (Ks + S)"]}}
    names, start, times = list(keys["parameters"]), keys["model"]["initial"], np.linspace(0, 20, 2501)
    with scratch() as folder:
        (folder / "study.toml").write_text(tomli_w.dumps(keys))
        dynsc_hpc.check(folder / "study.toml", write_runs=folder / "runs.csv")
        for line in (folder / "runs.csv").read_text().splitlines()[1:]:
            *point, name = line.split(",")
            with h5py.File(folder / name, "w") as file:  # the states alone, as most programs save them
                file["time"], file["state"] = times, by_scipy(rates, start, names, [map(float, point)], times)[:, 0]
        dynsc_hpc.run(folder / "study.toml", folder / "out", quiet=True)
        with dynsc_hpc.Result(folder / "out") as result:
            truth = by_scipy(rates, start, names, result["parameters/samples"][()], result.times)
            report("monod from finished runs, level 2", result, truth)


def speed(samples=4096, timed=32):
    """The loop is timed on a few samples, at the loosest tolerance that gives the study's accuracy."""
    calls = 0

    def neuron(t, y, gNa, gK, I):  # noqa: E741
        nonlocal calls
        calls += 1
        V, m, h, n = y
        am, bm = 0.1 * (V + 40) / -math.expm1(-(V + 40) / 10), 4 * math.exp(-(V + 65) / 18)
        ah, bh = 0.07 * math.exp(-(V + 65) / 20), 1 / (1 + math.exp(-(V + 35) / 10))
        an, bn = 0.01 * (V + 55) / -math.expm1(-(V + 55) / 10), 0.125 * math.exp(-(V + 65) / 80)
        dV = I - gNa * m**3 * h * (V - 50) - gK * n**4 * (V + 77) - 0.3 * (V + 54.387)
        return dV, am * (1 - m) - bm * m, ah * (1 - h) - bh * h, an * (1 - n) - bn * n

    def loop(method, rtol):
        nonlocal calls
        calls, began = 0, time.process_time()
        with np.errstate(all="ignore"):
            runs = [
                solve_ivp(neuron, (0, 50), start, method, times, args=tuple(p), rtol=rtol, atol=rtol / 1e3)
                for p in points
            ]
        return (
            np.stack([run.y.T for run in runs], axis=1),
            (time.process_time() - began) * samples / timed,
            calls * samples / timed,
        )

    start, times, began = [-65, 0.0529, 0.5961, 0.3177], np.linspace(0, 50, 51), time.process_time()
    result = dynsc_hpc.propagate(
        neuron, (0, 50), start, distributions("hodgkin_huxley"), samples=samples, t_eval=times, quiet=True
    )
    seconds, our_calls, points = time.process_time() - began, calls, result["parameters/samples"][:timed].tolist()
    truth = loop("DOP853", 1e-11)[0]
    report(f"hodgkin_huxley, {samples} samples", result, truth)
    ours = error(result["trajectories/dynamics_sc/state"][:, :timed, 0], truth)
    print(
        f"  {seconds:.2f} s and {our_calls:,} calls;",
        dict(zip(result.lines("cost/phases"), result["cost/seconds"][()].round(2).tolist(), strict=True)),
    )
    for method in ("RK45", "LSODA"):
        for rtol in 10.0 ** -np.arange(4, 11, 0.5):
            found, their_seconds, their_calls = loop(method, rtol)
            if error(found, truth) <= ours:
                print(
                    f"  {method} at rtol {rtol:.0e}: {their_seconds / seconds:.1f} times as long; we make "
                    f"{our_calls / their_calls:.1%} of its calls"
                )
                break


def peer(samples=4096, compared=32):
    """Whole calls in processor time. diffrax's tolerance falls until it is as accurate, or takes twice as long."""
    cases = {
        "hodgkin_huxley": (np.linspace(0, 50, 51), "DOP853", ("Tsit5", "Dopri8"), 1e-3, 4),
        "robertson": (np.r_[0, 0.4 * 10.0 ** np.arange(7)], "Radau", ("Kvaerno5",), 1e-6, 6),
    }
    program = [os.environ.get("DIFFRAX_PYTHON", sys.executable), Path(__file__).with_name("diffrax_peer.py")]
    for name, (times, method, solvers, least, digits) in cases.items():
        keys, began = keys_of(name), time.process_time()
        with scratch() as folder:
            changes = {"time": {"end": times[-1]}, "output": {"times": times[1:].tolist()}}
            dynsc_hpc.run(
                MODELS / name / "study.toml", folder / "out", changes | {"samples": {"count": samples}}, quiet=True
            )
            seconds, start = time.process_time() - began, keys["model"]["initial"]
            with dynsc_hpc.Result(folder / "out") as result:
                points = result["parameters/samples"][()]
                truth = by_scipy(rates_of(name), start, keys["parameters"], points[:compared], times, method)
                ours = error(result["trajectories/dynamics_sc/state"][:, :compared, 0], truth)
            print(f"{name}, {samples} samples: {seconds:.1f} s, with an error of {ours:.1e}", flush=True)
            np.savez(folder / "in.npz", times=times, start=np.array(start, float), points=points, least=least)
            for solver in solvers:
                for rtol in 10.0 ** -np.arange(digits, 10):
                    subprocess.run(
                        [*program, name, folder / "in.npz", solver, str(rtol), folder / "out.npz"], check=True
                    )
                    found = np.load(folder / "out.npz")
                    theirs, ratio = error(found["states"][:, :compared], truth), found["seconds"] / seconds
                    print(f"  {solver} at rtol {rtol:.0e}: error {theirs:.1e}, {ratio:.2f} times as long", flush=True)
                    if theirs <= ours or ratio > 2:
                        break


if __name__ == "__main__":
    checks = {each.__name__: each for each in (accuracy, stiff, season, finished_runs, speed, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=", ".join(checks))
    logging.getLogger("dynsc_hpc").setLevel(logging.ERROR)
    for chosen in parser.parse_args().checks or checks:
        checks[chosen]()
