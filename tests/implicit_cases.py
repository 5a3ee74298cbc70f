"""Small studies for the tests of implicit stepping."""

import itertools
from contextlib import contextmanager

import numpy as np
import tomli_w

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh
from dynsc_hpc.parallel.team import world
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.setup import set_up

CLAMP = {"kind": "prescribed_displacement", "nodeset": 1, "components": "xyz", "value": 0}


def pull(value):
    return {"kind": "prescribed_displacement", "nodeset": 2, "components": "x", "value": value}


def write(folder, keys, code=""):
    (folder / "model.py").write_text("import numpy as np\n" + code)
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return folder / "study.toml"


def beam(folder, conditions=(CLAMP, pull("1e-4 * t")), **tables):  # noqa: B008
    """6 × 2 × 2 uneven elements, half of each material, with a node set at each end."""
    places = np.indices((7, 3, 3)).reshape(3, -1).T
    cubes = np.array(list(itertools.product(range(6), range(2), range(2))))
    elements = (cubes[:, None] + CORNERS) @ [9, 3, 1]
    sets = {1: np.flatnonzero(places[:, 0] == 0), 2: np.flatnonzero(places[:, 0] == 6)}
    coordinates = places + np.random.default_rng(1).uniform(-0.1, 0.1, places.shape)
    mesh = Mesh(coordinates, elements, cubes[:, 0] // 3, (1, 2), ("", ""), sets, {1: "", 2: ""}, "beam")
    write_mesh(folder / "beam.g", mesh)
    blocks = {
        "1": {"material": "neohookean", "density": 1, "bulk_modulus": "bulk", "shear_modulus": 1},
        "2": {"material": "elastic", "density": 2, "bulk_modulus": 3, "shear_modulus": "shear"},
    }
    keys = {
        "parameters": {"bulk": {"uniform": [1.4, 2.6]}, "shear": {"uniform": [0.7, 1.3]}},
        "model": {"type": "solid", "mesh": "beam.g", "blocks": blocks, "conditions": list(conditions)},
        "time": {"scheme": "quasistatic", "step": 0.125, "steps": 8},
        "samples": {"count": 6, "exact": "all"},
        "learning": {"segment": 2},
    }
    return write(folder, keys | tables)


def ode(folder, code, parameters, model, time, **tables):
    keys = {
        "parameters": {name: {"uniform": ends} for name, ends in parameters.items()},
        "model": {"type": "python", "rates": "model.py:rates", **model},
        "time": time,
    }
    return write(folder, keys | tables, code)


@contextmanager
def built(study, overrides=()):
    """The study's model and library, on this rank alone."""
    with set_up(load_study(study, dict(overrides)), world().alone(), 1) as setup:
        yield setup


def error(result, method="dynamics_sc"):
    return result[f"errors/{method}/{result.fields[0]}/average"][()].max()
