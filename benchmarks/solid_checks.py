"""The solids' answers and speed beside CalculiX's: the table of docs/solids.md.

usage: solid_checks.py FOLDER [accuracy] [speed]

FOLDER holds the meshes, the decks and CalculiX's answers. `speed` starts the program that CCX names, by default ccx.
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import tomli_w
from harness import Row, scratch

import dynsc_hpc
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.setup import set_up

PLATE_POINTS = [(100, 0, 8), (100, 40, 0), (50, 20, 8)]
CANTILEVER_POINTS = [(50, 0, 5), (50, 5, 0), (25, 5, 5)]
PLATE_END = 3e-3
PLATE_PARTS = 0.01, 0.05  # of its run, on which CalculiX is timed; the difference leaves out its start
RUNS = 8
COPPER = {"density": 8.93e-9, "youngs_modulus": 117e3, "poissons_ratio": 0.35, "yield_stress": 400}


def _held(place, components):
    return {"kind": "prescribed_displacement", "nodeset": place, "components": components, "value": 0}


def plate_study(data, folder):
    pulse = [[0, 0], [2e-4, 1], [5e-4, 0.4], [8e-4, 0]]
    model = {
        "type": "solid",
        "mesh": str(data / "plate_tet10.msh"),
        "blocks": {"default": {"density": 7.85e-9, "youngs_modulus": 210e3, "poissons_ratio": 0.3}},
        "conditions": [_held("clamp", "xyz")],
        "loads": [{"kind": "pressure", "sideset": "load", "value": 0.1, "amplitude": pulse}],
    }
    path = folder / "plate.toml"
    path.write_text(tomli_w.dumps({"model": model, "time": {"end": PLATE_END}, "output": {"count": 150}}))
    return path


def wall_study(data, folder):
    speed = {"kind": "initial_velocity", "where": "z > -1", "components": "z", "value": -227e3}
    model = {
        "type": "solid",
        "mesh": str(data / "taylor_hex8.msh"),
        "blocks": {"default": {"material": "j2", "hardening_modulus": 100, **COPPER}},
        "conditions": [_held("symx", "x"), _held("symy", "y"), speed],
        "walls": [{"point": [0, 0, 0], "normal": [0, 0, 1]}],
    }
    path = folder / "wall.toml"
    path.write_text(tomli_w.dumps({"model": model, "time": {"end": 80e-6}, "output": {"count": 40}}))
    return path


def plate_deck(data, end):
    """The text of the modal deck, with one explicit step in the place of its two."""
    head = (data / "plate_pulse.inp").read_text().partition("*STEP")[0]
    step = ["*STEP, INC=1000000, NLGEOM", "*DYNAMIC, EXPLICIT", f"{end}, {end}", "*DSLOAD, AMPLITUDE=PULSE"]
    return head + "\n".join([*step, "S_LOAD, P, 0.1", "*NODE PRINT, NSET=PROBES, FREQUENCY=1000", "U", "*END STEP\n"])


def _solved(study, folder, keys=()):
    out = folder / f"out{len(list(folder.iterdir()))}"
    dynsc_hpc.run(study, out, dict(keys), quiet=True)
    return dynsc_hpc.Result(out)


def _difference(result, answer, points):
    """The largest at any time, over the peak."""
    table, coordinates = np.loadtxt(answer, delimiter=",", skiprows=1), result["mesh/coordinates"][()]
    nodes = [np.linalg.norm(coordinates - point, axis=1).argmin() for point in points]
    ours = result["trajectories/exact/displacement"][:, 0][:, nodes].reshape(len(result.times), -1)
    theirs = np.transpose([np.interp(result.times, table[:, 0], column) for column in table[:, 1:].T])
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def accuracy(data, folder):
    for scheme in ("verlet", "newmark"):
        with _solved(plate_study(data, folder), folder, {"time.scheme": scheme}) as result:
            found = _difference(result, data / "plate_pulse.csv", PLATE_POINTS)
            yield Row(f"plate under a pulse, {scheme}", found, at_most=0.05, note=f"{result.study.time.steps:,} steps")
    with _solved(data / "cantilever_j2.inp", folder, {"model.formulation": "full"}) as result:
        yield Row(
            "plastic cantilever", _difference(result, data / "cantilever_j2.csv", CANTILEVER_POINTS), at_most=0.01
        )
    for name, study in (("held", data / "taylor.inp"), ("on a wall", wall_study(data, folder))):
        with _solved(study, folder) as result:
            x, y, z = (result["mesh/coordinates"][()] + result["trajectories/exact/displacement"][-1, 0]).T
            energy = sum(result[f"energy/{kind}"][:, 0] for kind in ("kinetic", "stored", "dissipated"))
        yield Row(f"Taylor bar {name}: length", np.ptp(z), 21.0, 21.9)
        yield Row("  foot radius", np.hypot(x, y).max(), 6.7, 7.3)
        yield Row("  energy not accounted for", np.abs(energy / energy[0] - 1).max(), at_most=0.01)


def _calculix_seconds(text, folder):
    """Of processor time, on one core."""
    (folder / "job.inp").write_text(text)
    began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    program, alone = os.environ.get("CCX", "ccx"), {**os.environ, "OMP_NUM_THREADS": "1"}
    done = subprocess.run([program, "job"], cwd=folder, env=alone, capture_output=True, text=True, check=True)
    if "ERROR" in done.stdout:
        raise RuntimeError(done.stdout[-2000:])
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began


def _our_seconds(study):
    """Of processor time for one whole run, in an ensemble, with its kernels and what it records at each saved time."""
    with set_up(load_study(study), world(), 1) as setup:
        began = time.process_time()
        ensemble = Ensemble(setup.model, setup.model, Batch((), np.zeros((RUNS, 0))))
        for step in setup.study.saved_steps():
            ensemble.advance_to(int(step))
            ensemble.records()
        assert np.isfinite(ensemble.fields()).all()
        return (time.process_time() - began) / RUNS


def speed(data, folder):
    theirs, ours = _calculix_seconds((data / "taylor.inp").read_text(), folder), _our_seconds(data / "taylor.inp")
    yield Row("Taylor bar: CalculiX over one of our runs", theirs / ours, 20, note=f"{theirs:.0f} s and {ours:.2f} s")
    short, long = (_calculix_seconds(plate_deck(data, PLATE_END * part), folder) for part in PLATE_PARTS)
    theirs, ours = (long - short) / np.ptp(PLATE_PARTS), _our_seconds(plate_study(data, folder))
    yield Row("plate: the same", theirs / ours, 20, note=f"{theirs:.0f} s, extrapolated, and {ours:.2f} s")


def main():
    data, groups = Path(sys.argv[1]).resolve(), {"accuracy": accuracy, "speed": speed}
    with scratch() as folder:
        for name in sys.argv[2:] or groups:
            for row in groups[name](data, folder):
                print(f"{row.name:<46}{row.value:>9.4g}  {'' if row.met else 'MISSED':<7}{row.note}", flush=True)


if __name__ == "__main__":
    main()
