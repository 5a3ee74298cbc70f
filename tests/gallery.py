"""Small results of every kind that a report or an export must handle."""

import dataclasses
import functools
from contextlib import suppress

import numpy as np
import studies

import dynsc_hpc
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh

HOSTILE = "</title></pre><script>document.title='run'</script><img src=x onerror=\"alert(1)\"> $\\frac{ & \x0b 温度"

_SHEET = """
def graph():
    numbers = np.arange(96).reshape(12, 8)
    sides = [np.roll(numbers, shift, axis).ravel() for axis in (0, 1) for shift in (1, -1)]
    return np.indices((12, 8)).reshape(2, -1).T * 1.0, np.stack(sides, axis=1)

def rates(x, around, p):
    spread = (around - x[:, None]).sum(axis=1)
    return p["k"] * spread[0] - x[1], spread[1] + x[0]
"""


def brick(counts) -> Mesh:
    """Unit cubes, in two blocks, with node set 1 at x = 0 and 2 at the far end."""
    numbers = np.arange(np.prod(np.add(counts, 1))).reshape(np.add(counts, 1))
    nx, ny, nz = counts
    elements = np.column_stack([numbers[i : i + nx, j : j + ny, k : k + nz].ravel() for i, j, k in CORNERS])
    points = np.indices(numbers.shape).reshape(3, -1).T * 1.0
    blocks = (points[elements[:, 0], 0] >= nx // 2).astype(int)
    ends = {1: numbers[0].ravel(), 2: numbers[-1].ravel()}
    return Mesh(points, elements, blocks, (1, 7), ("<b>soft</b>", "$hard_{"), ends, {1: "", 2: "<i>tip"}, "brick")


def elbow() -> Mesh:
    """A brick, bent by a right angle and jittered."""
    mesh = brick((8, 2, 3))
    x, y, z = (mesh.coordinates + np.random.default_rng(0).uniform(-0.1, 0.1, mesh.coordinates.shape)).T
    bent = np.column_stack([(4 + y) * np.sin(x * np.pi / 16), (4 + y) * np.cos(x * np.pi / 16), z + 0.2 * x])
    return dataclasses.replace(mesh, coordinates=bent)


def _solid(folder, modulus, **tables):
    write_mesh(folder / "elbow.g", elbow())
    model = {
        "type": "solid",
        "mesh": "elbow.g",
        "blocks": {name: {"density": 1, "bulk_modulus": 2, "shear_modulus": modulus} for name in ("1", "7")},
        "conditions": [
            {"kind": "prescribed_velocity", "nodeset": 1, "components": "xyz", "value": 0},
            {"kind": "initial_velocity", "nodeset": 2, "components": "z", "value": 0.01},
        ],
    }
    keys = {"model": model, "time": {"step": 0.05, "steps": 120}, "output": {"every": 60}, **tables}
    return studies.write(folder, keys)


def _ode(folder):
    code = "def rates(x, p):\n    return -p['_rate'] * x[0], p['gain'] * x[0] - x[1]"
    study = studies.ode(folder, code, {"_rate": [1, 2], "gain": [2, 3]}, [1, 0], 0.01, 200, 32, title=HOSTILE)
    quantity = {"field": "state", "component": 1, "peak": True, "limit": 0.75}
    analysis = {"sobol": True, "sobol_samples": 64, "quantiles": [0.05, 0.5], "limits": {"state": 0.4}}
    return study, {"analysis": analysis, "quantities.top": quantity, "samples.exact": 5}


def _failing(folder):
    """x' = k x² is infinite at t = 1 / k, which the samples beyond the grid's box reach."""
    study = studies.ode(folder, "def rates(x, p):\n    return p['k'] * x * x", {"k": [0.1, 1]}, [1], 0.01, 130, 16)
    return study, {"parameters.k.box": [0.1, 0.5], "samples.exact": 0}


def _sheet(folder):
    model = {"type": "stencil", "graph": "model.py:graph", "rates": "model.py:rates", "names": ["u", "v"]}
    keys = {
        "parameters": {"k": {"uniform": [0.5, 1.5]}},
        "model": model | {"initial": ["exp(-((x - 3)^2 + (y - 5)^2) / 4)", 0]},
        "time": {"step": 0.02, "steps": 100},
        "samples": {"count": 6},
        "learning": {"degree": 1},
        "output": {"every": 50, "trajectories": False},
        "analysis": {"limits": {"state": 0.2}},
    }
    return studies.write(folder, keys, _SHEET), {}


def _uncertain_solid(folder):
    tables = {
        "parameters": {"shear": {"uniform": [0.8, 1.2]}},
        "samples": {"count": 8, "exact": 2},
        "analysis": {"sobol": True, "sobol_samples": 16, "quantiles": [0.75], "limits": {"von_mises": 0.004}},
    }
    return _solid(folder, "shear", **tables), {}


def _bar(_):
    sizes = {"model.elements": 12, "time.step": 0.01, "time.steps": 400, "output.every": 20, "samples.count": 6}
    return studies.INPUT / "bar_impact.toml", sizes | {"learning.every": 2, "learning.degree": 3, "grid.level": 1}


_STUDIES = {
    "ode": _ode,
    "failing": _failing,
    "bar": _bar,
    "unfinished": _bar,
    "sheet": _sheet,
    "solid": _uncertain_solid,
    "lone": lambda folder: (_solid(folder, 1), {}),
}


@functools.cache
def original(kind, scratch):
    """The file of a result of this `kind`, made once. Do not change it."""
    folder = scratch / f"gallery-{kind}"
    folder.mkdir(exist_ok=True)
    study, keys = _STUDIES[kind](folder)
    with suppress(dynsc_hpc.Stopped):
        dynsc_hpc.run(study, folder / "out", keys, until=200 if kind == "unfinished" else None, quiet=True)
    return folder / "out" / "result.h5"
