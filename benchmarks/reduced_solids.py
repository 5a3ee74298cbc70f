"""Print the figures of docs/reduced-solids.md. Name cases to run only those. No sample is ever solved exactly.

A sample's cost is processor time, and a study's phases are wall time. The plate and the Taylor bar need the meshes
`plate_tet10.msh` and `taylor_hex8.msh`, in the folder that `--meshes` names.
"""

import argparse
import os
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one rank stands for one core

import numpy as np
import tomli_w
from harness import scratch

import dynsc_hpc
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.vector_code import VectorCode
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.study.load import load_study
from dynsc_hpc.surrogates.libraries.reduced import ReducedSolid
from dynsc_hpc.workflow.setup import set_up

CLAMP = {"kind": "prescribed_velocity", "where": "x == 0", "components": "xyz", "value": 0}


def about(centre, share):
    return {"uniform": sorted([centre * (1 - share), centre * (1 + share)])}


def brick(folder, counts, size):
    shape = np.add(counts, 1)
    places = np.array(list(np.ndindex(*shape))) / counts * size
    cells = np.array(list(np.ndindex(*counts)))[:, None] + CORNERS
    elements = np.ravel_multi_index(tuple(np.moveaxis(cells, 2, 0)), shape)
    write_mesh(folder / "brick.g", Mesh(places, elements, np.zeros(len(elements), int), (1,), ("",), {}, {}, "brick"))
    return "brick.g"


def beam(folder, scale=1.0, finer=1, plastic=False):
    """A cantilever that a half-sine pulse pushes, and that then rings for four periods. Its tip swings by 27%."""
    parameters = {"shear": about(0.385, 0.15), "load": about(2e-4 * scale * (0.3 if plastic else 1), 0.1)}
    block = {"density": 1, "bulk_modulus": 0.833, "shear_modulus": "shear"}
    if plastic:
        parameters["Y"] = about(6e-3, 0.15)
        block |= {"material": "j2", "yield_stress": "Y", "hardening_modulus": 0.02}
    pulse = "load * sin(pi*t/150) * (t < 150)"
    loads = [{"kind": "body_force", "components": c, "value": f"{k} * {pulse}"} for c, k in (("y", 1), ("z", 0.3))]
    mesh = brick(folder, np.multiply((40, 4, 3), finer), (10, 1, 0.75))
    return {
        "parameters": parameters,
        "model": {"type": "solid", "mesh": mesh, "blocks": {"1": block}, "conditions": [CLAMP], "loads": loads},
        "time": {"step": 0.16 / finer, "steps": 16000 * finer},
        "output": {"every": 400 * finer},
    }


def plate(meshes, damping=0.0):
    """A steel plate of TET10 with a hole, under a pulse of pressure."""
    block = {"material": "linear", "density": "rho", "youngs_modulus": "E", "poissons_ratio": 0.3, "damping": damping}
    amplitude = [[0, 0], [2e-4, 1], [5e-4, 0.4], [8e-4, 0]]
    return {
        "parameters": {"E": about(210e3, 0.15), "rho": about(7.85e-9, 0.05), "p": about(0.1, 0.2)},
        "model": {
            "type": "solid",
            "mesh": str(meshes / "plate_tet10.msh"),
            "blocks": {"default": block},
            "conditions": [{"kind": "prescribed_displacement", "nodeset": "clamp", "components": "xyz", "value": 0}],
            "loads": [{"kind": "pressure", "sideset": "load", "value": "p", "amplitude": amplitude}],
        },
        "time": {"end": 3e-3},
        "output": {"count": 30, "trajectories": False},
        "quantities": {"peak_stress": {"field": "von_mises", "peak": True}},
    }


def taylor(meshes):
    """A quarter of a copper bar that strikes a wall, on which its foot is held."""
    block = {"material": "j2", "density": 8.93e-9, "youngs_modulus": 117e3, "poissons_ratio": 0.35}
    held = (("wall", "z"), ("symx", "x"), ("symy", "y"))
    conditions = [{"kind": "prescribed_displacement", "nodeset": it, "components": c, "value": 0} for it, c in held]
    return {
        "parameters": {"Y": about(400, 0.15), "speed": about(227e3, 0.1)},
        "model": {
            "type": "solid",
            "mesh": str(meshes / "taylor_hex8.msh"),
            "blocks": {"default": block | {"yield_stress": "Y", "hardening_modulus": 100}},
            "conditions": [
                *conditions,
                {"kind": "initial_velocity", "where": "z > 0", "components": "z", "value": "-speed"},
            ],
        },
        "time": {"end": 8e-5},
        "output": {"count": 20},
    }


def peak_rate():
    """The operations a second of one core, on twelve independent chains of fused multiply-adds."""
    code, chains, length, repeats = VectorCode(("values",)), 12, 64, 200_000
    with code.loop(code.start, code.stop):
        factor, *sums = (code.load(code["values"] + k * VECTOR) for k in range(chains + 1))
        for _ in range(length):
            sums = [each * factor + factor for each in sums]
        code.compute(sums)
        for k, each in enumerate(sums, start=1):
            code.store(code["values"] + k * VECTOR, each)
    kernel, values = code.compile(), np.full((chains + 1) * VECTOR, 0.5)
    return 2 * VECTOR * chains * length * repeats / seconds(lambda: kernel(0, repeats, values=values))


def seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began


def sample_costs(folder):
    """The processor time of one sample with its fields, and of one exact run, which is timed over a fortieth."""
    with set_up(load_study(folder / "study.toml"), world(), None) as setup:
        surrogate, saved = ReducedSolid(setup.model, setup.io, setup.grid), setup.study.saved_steps().tolist()
        with SharedFile(folder / "out" / "result.h5", world(), writable=False) as file:
            surrogate.load(file)
        batch, system = Batch(setup.space.names, setup.space.typical(24)), surrogate.system

        def sample():
            samples = surrogate.start(batch)
            for step in saved:
                samples.advance_to(step)
                samples.fields(), samples.records()

        runs, part = Ensemble(setup.model, setup.model, batch[:8]), saved[-1] // 40
        runs.advance_to(1)
        exact = seconds(lambda: runs.advance_to(1 + part)) / part * saved[-1] / len(runs)
        whole, samples = seconds(sample) / len(batch), surrogate.start(batch)
        stepping = seconds(lambda: samples.advance_to(saved[-1])) / len(batch)
        rate = 36 * system.point_count * system.coordinates * surrogate.timeline.steps / stepping
        print(f"  a sample {whole:.3g} s, an exact run {exact:.3g} s: {exact / whole:.0f} times cheaper")
        if rate:
            step = stepping / surrogate.timeline.steps
            print(f"  a step {step:.2g} s; its products' share of peak {rate / peak_rate():.0%}")


def measure(folder, keys, tolerance=None, count=64, exact=4, checks=3):
    keys |= {"samples": {"count": count, "exact": exact}, "analysis": {"wasserstein": False}}
    keys["accuracy"] = {"max_exact": checks} | ({"tolerance": tolerance} if tolerance else {})  # the check runs alone
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    dynsc_hpc.run(folder / "study.toml", folder / "out", quiet=True)
    with dynsc_hpc.Result(folder / "out") as result:
        library, phases = (
            result.file.attrs["library"],
            zip(result.lines("cost/phases"), result["cost/seconds"], strict=True),
        )
        print(f"  {library}: {'; '.join(result.lines('learning/equations')[:3])}")
        print(f"  failed {result.failed.sum()}, solved exactly {result['solved_exactly'][()].sum()}")
        print(f"  estimate {result['estimates/displacement'][()].max():.1e}, met: {result.file.attrs['accuracy_met']}")
        for method in ("dynamics_sc", "state_sc") if exact else ():
            errors = [f"displacement {result[f'errors/{method}/displacement/average'][()].max():.1e}"]
            for name in keys.get("quantities", ()):
                ours, truth = (result[f"quantities/{name}/{each}"][-1, :exact] for each in (method, "exact"))
                errors.append(f"{name} at most {np.abs(ours / truth - 1).max():.1e}")
            print(f"  {method}: {', '.join(errors)}")
        print("  seconds: " + ", ".join(f"{name} {value:.1f}" for name, value in phases if value >= 0.05))
    if library == "reduced":
        sample_costs(folder)


CASES = {
    "small_swing": lambda folder, _: measure(folder, beam(folder, 0.04)),
    "wide_swing": lambda folder, _: measure(folder, beam(folder)),
    "small_swing_tight": lambda folder, _: measure(folder, beam(folder, 0.04), 2e-3),
    "wide_swing_tight": lambda folder, _: measure(folder, beam(folder), 2e-3),
    "plastic_tight": lambda folder, _: measure(folder, beam(folder, plastic=True), 2e-3, count=24),
    "twice_finer": lambda folder, _: measure(folder, beam(folder, finer=2), 5e-3, count=24, exact=0, checks=0),
    "thrice_finer": lambda folder, _: measure(folder, beam(folder, finer=3), 5e-3, count=24, exact=0, checks=0),
    "plate": lambda folder, meshes: measure(folder, plate(meshes), 1e-3, count=4096),
    "damped_plate": lambda folder, meshes: measure(folder, plate(meshes, 800), 1e-3, count=4096),
    "taylor": lambda folder, meshes: measure(folder, taylor(meshes), count=12),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--meshes", type=Path, default=Path("../shared/data/calculix"))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no case is named {', '.join(unknown)}")
    for name in options.cases or CASES:
        print(name, flush=True)
        with scratch() as folder:
            CASES[name](folder, options.meshes.resolve())


if __name__ == "__main__":
    main()
