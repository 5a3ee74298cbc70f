"""Small solids for the tests of the mechanics: studies on boxes, and their exact runs with no files but the mesh."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import tomli_w
from box_meshes import box

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.setup import set_up

E, NU = 200.0, 0.3
BULK, SHEAR = E / (3 * (1 - 2 * NU)), E / (2 * (1 + NU))
ELASTIC = {"density": 2.0, "youngs_modulus": E, "poissons_ratio": NU}
PLASTIC = {**ELASTIC, "material": "j2", "yield_stress": 0.5, "hardening_modulus": 4.0}
STATIC = {"scheme": "quasistatic", "step": 1.0, "steps": 1}


def hold(place, components="xyz", value=0, kind="prescribed_displacement", **more):
    key = "where" if set(place) & set("<>=") else "sideset"
    return {"kind": kind, key: place, "components": components, "value": value, **more}


def launch(components, value):
    return hold("x > -1e9", components, value, "initial_velocity")


SYMMETRY = [hold("xmin", "x"), hold("ymin", "y"), hold("zmin", "z")]


def crooked(kind, counts, size=None):
    """A box whose faces stay plane and whose edges stay straight, with the other corners moved at random."""
    mesh = box(kind, counts, size)
    points, top = mesh.coordinates.copy(), mesh.coordinates.max(axis=0)
    shift = np.random.default_rng(1).uniform(-0.15, 0.15, points.shape) * top / counts * (points > 0) * (points < top)
    for element, _, nodes in mesh.groups():
        linear = box({4: "tet4", 6: "wedge6", 8: "hex8"}[element.corner_count], (1, 1, 1)).groups()[0].element
        points[nodes] = (
            linear.shapes_at(element.natural_nodes) @ (mesh.coordinates + shift)[nodes[:, : linear.node_count]]
        )
    return replace(mesh, coordinates=points)


def solid(folder, mesh, block, time, conditions=(), loads=(), model=(), **tables):
    """The path of a study with one material. Collective."""
    keys = {"type": "solid", "mesh": "mesh.g", "blocks": {"default": block}, "conditions": conditions, "loads": loads}

    def write():
        (folder / "mesh.g").unlink(missing_ok=True)
        write_mesh(folder / "mesh.g", mesh)
        (folder / "study.toml").write_text(tomli_w.dumps({"model": keys | dict(model), "time": time, **tables}))

    world().on_root(write)
    return folder / "study.toml"


@contextmanager
def exact(study, overrides=(), runs=1):
    """The first exact runs of a study, checked and at step 0, on this rank alone."""
    with set_up(load_study(study, dict(overrides)), world().alone(), 1) as setup:
        setup.check()
        yield Ensemble(setup.model, setup.model, setup.everything.padded(runs))


class Run:
    """The first run of a study at its saved times. Each recorded name is an item, and nodes are in the file's order."""

    def __init__(self, study, overrides=()):
        with exact(study, overrides) as ensemble:
            model, frames = ensemble.model, []
            order, self.study = np.argsort(model.region.part.nodes), model.study
            for step in self.study.saved_steps():
                ensemble.advance_to(int(step))
                frames.append(ensemble.records() | dict(zip("uv", ensemble.fields(), strict=True)))
            self.failures = ensemble.take_failures()
            self.mass = model.body.mass(ensemble.batch)[order, 0]
        self._saved = {name: np.array([frame[name][0] for frame in frames]) for name in frames[0]}
        self.times, self.points = self.study.time.at(self.study.saved_steps()), model.region.coordinates[order]
        self.u, self.v = self._saved["u"][:, order], self._saved["v"][:, order]
        self.reaction = self._saved["reaction"][:, order] if "reaction" in self._saved else None

    def __getitem__(self, name):
        return self._saved[name].squeeze()

    def imbalance(self):
        """The largest energy that is not accounted for, over the largest of any kind."""
        kinetic, *others = energies = [
            self[f"energy/{name}"] for name in ("kinetic", "stored", "dissipated", "external")
        ]
        return np.abs(kinetic - kinetic[0] + others[0] + others[1] - others[2]).max() / np.abs(energies).max()
