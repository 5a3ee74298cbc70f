"""Abaqus and CalculiX decks, run as they are, against closed forms."""

import csv

import netCDF4
import numpy as np
import pytest
import studies
from box_meshes import box
from numpy.testing import assert_allclose

import dynsc_hpc

LENGTH, MODULUS, RATIO, DENSITY = 4, 200, 0.25, 2


def bar_deck(path, kind, step):
    """A bar along x, on rollers at three of its sides. Its far end is the surface XMAX."""
    mesh = box(kind, (LENGTH, 1, 1))
    ((element, _, nodes),) = mesh.groups()
    convention = element.formats["abaqus"]
    lines = ["*NODE, NSET=NALL", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in enumerate(mesh.coordinates, 1))]
    lines.append(f"*ELEMENT, TYPE={convention.names[0]}, ELSET=EALL")
    lines += [", ".join(map(str, [n, *row + 1])) for n, row in enumerate(element.to_file_order(nodes, "abaqus"), 1)]
    lines += ["*SURFACE, NAME=XMAX", *(f"{e + 1}, S{convention.faces.index(f) + 1}" for e, f in mesh.side_sets[2])]
    lines.append("*BOUNDARY")
    lines += [f"{node + 1}, {axis + 1}" for axis, name in enumerate("xyz") for node in mesh.nodes_of(f"{name}min")]
    lines += [f"*MATERIAL, NAME=M\n*ELASTIC\n{MODULUS}, {RATIO}\n*DENSITY\n{DENSITY}"]
    path.write_text("\n".join([*lines, "*SOLID SECTION, ELSET=EALL, MATERIAL=M", "*STEP", step, "*END STEP"]))
    return path


@pytest.mark.slow
def test_a_linear_static_deck_gives_hookes_law_in_the_result_and_its_export(tmp_path):
    deck = bar_deck(tmp_path / "bar.inp", "tet10", "*STATIC\n*DSLOAD\nXMAX, P, 2e-4")
    with studies.run(deck, tmp_path / "out") as result:
        expected = result["mesh/coordinates"][()] * [-1, RATIO, RATIO] * 1e-6
        assert_allclose(result["trajectories/exact/displacement"][-1, 0], expected, atol=1e-14)

    with netCDF4.Dataset(dynsc_hpc.export(tmp_path / "out", "exodus")) as file:
        names = netCDF4.chartostring(file["name_elem_var"][:]).tolist()
        for name, value in {"von_mises": 1, "stress_1": -1, "principal_stress_min": -1}.items():
            assert_allclose(file[f"vals_elem_var{names.index(name) + 1}eb1"][-1], value * 2e-4, rtol=1e-5)
    *_, last = csv.DictReader((tmp_path / "out" / "export" / "history.csv").read_text().splitlines())
    assert float(last["energy_stored"]) == pytest.approx(2e-4 * 1e-6 / 2 * LENGTH, rel=1e-9, abs=0)


@pytest.mark.mpi
def test_an_explicit_deck_with_an_uncertain_load_falls_freely_in_parts(shared_tmp, team):
    step = "*DYNAMIC, EXPLICIT\n, 0.5\n*BOUNDARY, OP=NEW\nNALL, 2, 3\n*DLOAD\nEALL, GRAV, 1., -1., 0., 0."
    team.on_root(lambda: bar_deck(shared_tmp / "bar.inp", "hex8", step))
    keys = {"parameters.g.uniform": [9, 10], "model.loads.0.value": "g", "samples.count": 4, "output.count": 2}
    with studies.run(shared_tmp / "bar.inp", shared_tmp / "out", keys, mesh_parts=team.size) as result:
        fallen = result["trajectories/dynamics_sc/displacement"][-1, :, :, 0]
        assert_allclose(fallen / result["parameters/samples"][()], np.full(fallen.shape, 0.5**2 / 2), rtol=1e-6)
