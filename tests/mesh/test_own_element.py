"""An element that is defined here alone runs a whole study: it is read, partitioned, stepped, analysed and exported."""

from typing import ClassVar

import numpy as np
import pytest
import studies
from box_meshes import box
from numpy.testing import assert_allclose

import dynsc_hpc
from dynsc_hpc.mesh.read import read_mesh
from dynsc_hpc.registry import ELEMENTS
from dynsc_hpc.solids.element import Element, FileConvention
from dynsc_hpc.solids.elements.hex8 import Hex8
from dynsc_hpc.solids.faces import QUAD4, TRI3, Face
from dynsc_hpc.solids.quadrature import gauss

COLLAPSE = np.eye(5)[[0, 1, 2, 3, 4, 4, 4, 4]]


@pytest.fixture
def pyramid():
    class Pyramid5(Element):
        """A hexahedron whose top has collapsed to one node."""

        name = "pyramid5"
        degree = 1
        natural_nodes = np.vstack([Hex8.natural_nodes[:4], [0, 0, 1]])
        corner_count = 5
        quadrature = mass_quadrature = gauss(2, 3)
        faces = (*(Face(TRI3, (k, (k + 1) % 4, 4)) for k in range(4)), Face(QUAD4, (0, 3, 2, 1)))
        formats: ClassVar = {"vtk": FileConvention((14,))}

        def shapes_at(self, points):
            return Hex8().shapes_at(points) @ COLLAPSE

        def slopes_at(self, points):
            return COLLAPSE.T @ Hex8().slopes_at(points)

    yield
    del ELEMENTS._classes["pyramid5"]


def write_pyramids(path):
    """A 3 × 2 × 1 box, each of whose cubes is six pyramids about a point near its centre."""
    cubes = box("hex8", (3, 2, 1))
    points = np.vstack([cubes.coordinates, cubes.coordinates[cubes.elements].mean(axis=1) + 0.1])
    ((_, sides, bases),) = cubes.faces(cubes.sides())
    cells = np.column_stack([np.full(len(bases), 5), bases[:, ::-1], len(cubes.coordinates) + sides[:, 0]])
    with path.open("w") as file:
        file.write(
            f"# vtk DataFile Version 2.0\npyramids\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {len(points)} double\n"
        )
        np.savetxt(file, points)
        np.savetxt(file, cells, "%d", header=f"CELLS {len(cells)} {cells.size}", comments="")
        file.write(f"CELL_TYPES {len(cells)}\n{'14 ' * len(cells)}\n")


def stretch_pyramids(folder, team):
    """The boundary stretches the box evenly, so the free nodes inside must follow it and the stress is Hooke's."""
    team.on_root(lambda: write_pyramids(folder / "box.vtk"))
    boundary, motion = "abs(z - 0.5) > 0.49", {"components": "x", "value": "rate * x"}
    model = {
        "type": "solid",
        "mesh": "box.vtk",
        "blocks": {"default": {"material": "linear", "density": 1, "youngs_modulus": 2.5, "poissons_ratio": 0.25}},
        "conditions": [
            {"kind": "initial_velocity", "where": "x > -1", **motion},
            {"kind": "prescribed_velocity", "where": boundary, **motion},
            {"kind": "prescribed_velocity", "where": boundary, "components": "yz", "value": 0},
        ],
    }
    keys = {
        "parameters": {"rate": {"uniform": [1e-3, 2e-3]}},
        "model": model,
        "time": {"step": 0.05, "steps": 40},
        "output": {"every": 20},
        "samples": {"count": 4},
        "quantities": {"stress": {"field": "stress", "component": "xx", "reduce": "min"}},
    }
    with studies.run(studies.write(folder, keys), folder / "out", mesh_parts=team.size) as result:
        strains = 2 * result["parameters/samples"][:, 0]
        expected = strains[:, None, None] * result["mesh/coordinates"][()] * [1, 0, 0]
        assert_allclose(result["trajectories/dynamics_sc/displacement"][-1], expected, atol=1e-9)
        assert_allclose(result["quantities/stress/dynamics_sc"][-1], 3 * strains, rtol=1e-6)
        assert result["mesh/element_volumes"][()].sum() == pytest.approx(6)


@pytest.mark.slow
def test_a_new_element_runs_a_study_and_is_exported(pyramid, shared_tmp, team):
    stretch_pyramids(shared_tmp, team)
    exported = read_mesh(dynsc_hpc.export(shared_tmp / "out").with_name("result_0.vtu"))
    assert exported.type_names == ("pyramid5",) and exported.element_volumes().sum() == pytest.approx(6)


@pytest.mark.mpi
def test_a_new_element_runs_a_study_in_parts(pyramid, shared_tmp, team):
    stretch_pyramids(shared_tmp, team)
