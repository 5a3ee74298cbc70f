"""The solid's forces, against the stresses written out plainly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from studies import error, gap, run, write

import dynsc_hpc
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.propagation import sweep
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.study.load import load_study
from dynsc_hpc.surrogates.sindy import elastic_library
from dynsc_hpc.workflow.setup import set_up

SIGNS = 2 * np.array(CORNERS) - 1
CLAMP = {"kind": "prescribed_velocity", "nodeset": 1, "components": "xyz", "value": 0}
KICK = {"kind": "initial_velocity", "nodeset": 2, "components": "y", "value": 1e-3}


def beam(cells=(7, 2, 2), jitter=0.15):
    """Crooked hexahedra in two blocks. Node sets 1 and 2 are the ends."""
    shape = np.add(cells, 1)
    points = np.indices(shape).reshape(3, -1).T
    origins = np.indices(cells).reshape(3, -1).T
    elements = np.ravel_multi_index((origins[:, None] + CORNERS).T, shape).T
    coordinates = points + np.random.default_rng(0).uniform(-jitter, jitter, points.shape)
    ends = {1: np.flatnonzero(points[:, 0] == 0), 2: np.flatnonzero(points[:, 0] == cells[0])}
    return Mesh(coordinates, elements, (origins[:, 0] > 2).astype(int), (1, 2), ("", ""), ends, {}, "beam")


def beam_study(folder, team, parameters, density=2.0, conditions=(CLAMP, KICK), loads=(), steps=400, mesh=None):
    team.on_root(lambda: write_mesh(folder / "beam.g", mesh or beam()))
    blocks = {
        "1": {"material": "neohookean", "density": density, "bulk_modulus": "k", "shear_modulus": 1.0},
        "2": {"material": "elastic", "density": 1.0, "bulk_modulus": 3.0, "shear_modulus": "k / 2"},
    }
    keys = {
        "parameters": {name: {"uniform": ends} for name, ends in {"k": [1.5, 2.5], **parameters}.items()},
        "model": {"type": "solid", "mesh": "beam.g", "blocks": blocks, "conditions": conditions, "loads": loads},
        "time": {"step": 0.1, "steps": steps},
        "samples": {"count": 6, "exact": "all"},
        "learning": {"every": 4},
    }
    return write(folder, keys)


def plain_accelerations(mesh, u, k, density=2.0):
    """And the masses. Cauchy stresses, integrated over the deformed elements."""
    force, mass = np.zeros_like(u), np.zeros(len(u))
    for nodes, block in zip(mesh.elements, mesh.element_block, strict=True):
        for point in SIGNS / np.sqrt(3):
            slopes = SIGNS * np.prod(1 + SIGNS * point, axis=1)[:, None] / (1 + SIGNS * point) / 8
            before, after = mesh.coordinates[nodes].T @ slopes, (mesh.coordinates + u)[nodes].T @ slopes
            f, one = after @ np.linalg.inv(before), np.eye(3)
            j, b, strain = np.linalg.det(f), f @ f.T, (f + f.T) / 2 - one
            if block == 0:
                stress = k / 2 * (j - 1 / j) * one + j ** (-5 / 3) * (b - np.trace(b) / 3 * one)
            else:
                stress = k * strain + (3 - k / 3) * np.trace(strain) * one
            force[nodes] -= slopes @ np.linalg.inv(after) @ stress * np.linalg.det(after)
            mass[nodes] += (density, 1.0)[block] * np.prod(1 + SIGNS * point, axis=1) / 8 * np.linalg.det(before)
    return force / mass[:, None], mass


def accelerations(setup, moduli, u):
    model = setup.model
    nodes = model.region.part.nodes
    rates = np.empty((len(moduli), model.owned, 3))
    Ensemble(model, model, Batch(("k",), moduli[:, None])).evaluate(np.tile(u[nodes], (len(moduli), 1, 1)), rates)
    return rates, nodes[: model.owned]


@pytest.mark.mpi
def test_forces_in_every_tile_width(shared_tmp, team):
    mesh, moduli = beam(), np.linspace(1.5, 2.5, 15)  # tiles of 8, 4, 2 and 1
    u = np.random.default_rng(1).uniform(-0.12, 0.12, mesh.coordinates.shape)
    with set_up(load_study(beam_study(shared_tmp, team, {}, conditions=())), team, team.size) as setup:
        rates, owned = accelerations(setup, moduli, u)
    for run_ in (0, 7, 9, 13, 14):
        assert gap(rates[run_], plain_accelerations(mesh, u, moduli[run_])[0][owned]) < 1e-13


@pytest.mark.parametrize(
    ("place", "zeros", "affine"),
    [
        (lambda x, y, z: (x**1.1, 0.7 * y, z + 0.2 * z**2), 6, True),
        (lambda x, y, z: (x + 0.1 * x * y**2, y + 0.1 * np.sin(x), z), 4, False),
        (lambda x, y, z: (x + 0.3 * y, y + 0.2 * z, z + 0.1 * x), 0, True),
    ],
    ids=["bricks", "extruded", "sheared"],
)
def test_forces_on_regular_meshes(tmp_path, team, place, zeros, affine):
    mesh, moduli = beam(jitter=0), np.linspace(1.5, 2.5, 5)
    mesh = replace(mesh, coordinates=np.column_stack(place(*mesh.coordinates.T)))
    u = np.random.default_rng(1).uniform(-0.08, 0.08, mesh.coordinates.shape)
    with set_up(load_study(beam_study(tmp_path, team, {}, conditions=(), mesh=mesh)), team.alone(), 1) as setup:
        rates, found = accelerations(setup, moduli, u)[0], setup.model.body.sections[0].packs.regularity
    assert (sum(found.zeros), found.affine) == (zeros, affine)
    for run_ in (0, 4):
        assert gap(rates[run_], plain_accelerations(mesh, u, moduli[run_])[0]) < 1e-13


def test_rest_and_tiny_strains_keep_their_digits(tmp_path, team):
    mesh, k = beam(), np.array([2.0])
    u = np.random.default_rng(1).normal(size=mesh.coordinates.shape)
    turned = Rotation.from_rotvec([0.9, 0.3, -1.1]).apply(mesh.coordinates) - mesh.coordinates
    with set_up(load_study(beam_study(tmp_path, team, {}, conditions=())), team.alone(), 1) as setup:
        assert not accelerations(setup, k, 0 * u)[0].any()
        assert gap(accelerations(setup, k, 1e-20 * u)[0], 1e-6 * accelerations(setup, k, 1e-14 * u)[0]) < 1e-12
        assert np.abs(accelerations(setup, k, turned)[0][0, :27]).max() < 1e-13  # the neo-Hookean block


def test_the_stable_step_is_that_of_the_free_nodes_spectrum(tmp_path, team):
    mesh, study = beam(), load_study(beam_study(tmp_path, team, {}))
    with set_up(study, team.alone(), 1) as setup:
        units = 1e-12 * np.eye(mesh.coordinates.size).reshape(-1, *mesh.coordinates.shape)
        matrix = np.array([accelerations(setup, np.array([2.5]), u)[0].ravel() for u in units]) / 1e-12
        assert setup.stable_step == pytest.approx(2 / np.sqrt(np.abs(np.linalg.eigvals(matrix)).max()), rel=0.01)


def test_loads_give_the_momentum_of_their_impulse(tmp_path, team):
    loads = [
        {"kind": "nodal_force", "nodeset": 2, "components": "x", "value": "1e-4 * t"},
        {"kind": "body_force", "block": 2, "components": "yz", "value": 2e-4},
    ]
    result = run(beam_study(tmp_path, team, {}, conditions=(), loads=loads, steps=100), tmp_path / "out")
    mesh = beam()
    mass, lighter = (plain_accelerations(mesh, 0 * mesh.coordinates, 2, density)[1] for density in (2.0, 1e-30))
    impulse = [9 * 1e-4 * 10**2 / 2, *[2e-4 * lighter.sum() * 10] * 2]
    np.testing.assert_allclose(mass @ result["trajectories/exact/velocity"][-1, 0], impulse, rtol=1e-10)


@pytest.mark.mpi
def test_an_uncertain_density_and_load_beat_state_sc_tenfold(shared_tmp, team):
    loads = [{"kind": "nodal_force", "nodeset": 2, "components": "y", "value": "load * sin(t / 2)"}]
    study = beam_study(shared_tmp, team, {"rho": [1, 3], "load": [1e-5, 3e-5]}, "rho", [CLAMP], loads)
    result = run(study, shared_tmp / "out", mesh_parts=team.size)
    assert 10 * error(result)[-1] < error(result, "state_sc")[-1]
    assert error(result).max() < 1e-3


@pytest.mark.parametrize("kind", ["prescribed_displacement", "prescribed_velocity"])
def test_a_moving_condition_with_an_uncertain_name(tmp_path, team, kind):
    shake = {"kind": kind, "nodeset": 2, "components": "x", "value": "1e-4 * (1 + y) * sin(pace * t)"}
    result = run(beam_study(tmp_path, team, {"pace": [0.5, 1.0]}, conditions=[CLAMP, shake]), tmp_path / "out")
    end, field = beam().node_sets[2], kind.removeprefix("prescribed_")
    phases = np.sin(np.outer(result.times, result["parameters/samples"][:, 1]))
    wanted = 1e-4 * phases[:, :, None] * (1 + beam().coordinates[end, 1])
    assert gap(result[f"trajectories/dynamics_sc/{field}"][()][:, :, end, 0], wanted) < 1e-3
    assert error(result).max() < 1e-3 < 1e-1 < error(result, "state_sc").max()


@pytest.mark.mpi
def test_chebyshev_with_a_load_a_moving_wall_and_many_leaps_equals_stepping(shared_tmp, team):
    loads = [{"kind": "body_force", "components": "z", "value": "1e-7 * k"}]
    conditions = [CLAMP, KICK, {**CLAMP, "components": "x", "value": 1e-5}]
    study = beam_study(shared_tmp, team, {}, conditions=conditions, loads=loads, steps=2000)
    keys = {"time.step": 0.02, "output.every": 90, "samples.exact": 0, "learning.every": 40}
    leapt = run(study, shared_tmp / "leapt", keys, mesh_parts=team.size)
    stepped = run(study, shared_tmp / "stepped", {**keys, "time.chebyshev": False})
    for field in leapt.fields:
        assert 0 < gap(*(each[f"trajectories/dynamics_sc/{field}"] for each in (leapt, stepped))) < 1e-9


@pytest.mark.mpi
def test_chebyshev_with_loads_and_motion_that_vary_in_time_equals_stepping(shared_tmp, team, monkeypatch):
    pulse = [[0, 0.5], ["3 * k", 1], [20, -0.3]]
    loads = [
        {"kind": "body_force", "components": "z", "value": "1e-7 * x", "amplitude": pulse},
        {"kind": "nodal_force", "nodeset": 2, "components": "y", "value": "-(1 + z) * cos(t / k) / (1e6 + y)"},
        {"kind": "gravity", "components": "x", "value": 1e-7},
    ]
    conditions = [
        {**CLAMP, "components": "xz", "value": "1e-5 * cos(t / 3) * (1 + y)"},
        {"kind": "prescribed_displacement", "nodeset": 1, "components": "y", "value": "1e-5 * k", "amplitude": pulse},
    ]
    study = beam_study(shared_tmp, team, {}, conditions=conditions, loads=loads, steps=3000)
    keys = {"time.step": 0.005, "output.every": 500, "samples.exact": 0, "learning.every": 50}
    keys |= {"learning.library": "elastic", "learning.correction": False, "accuracy.max_exact": 0}
    stepped = run(study, shared_tmp / "stepped", {**keys, "time.chebyshev": False})
    monkeypatch.setattr(sweep, "frame_room", lambda *sizes: 3)
    monkeypatch.setattr(sweep.Sweep, "_stride_on", None)  # no sample may take a step
    leapt = run(study, shared_tmp / "leapt", keys, mesh_parts=team.size)
    for field in leapt.fields:
        assert 0 < gap(*(each[f"trajectories/dynamics_sc/{field}"] for each in (leapt, stepped))) < 1e-9


def test_steps_and_terms_that_follow_each_other_through_the_mesh_change_no_bit(tmp_path, team, monkeypatch):
    study = beam_study(tmp_path, team, {}, steps=200, mesh=beam((30, 2, 2)))
    keys = {"time.step": 0.02, "output.every": 100, "samples.exact": 0, "learning.library": "elastic"}
    for series in (True, False):
        found = []
        for chunk in (1, 1000):  # the mesh's bandwidth, and all its nodes
            monkeypatch.setattr(elastic_library, "_LEAST_CHUNK", chunk)
            with run(study, tmp_path / f"{series}{chunk}", keys | {"time.chebyshev": series}) as result:
                found.append(result["trajectories/dynamics_sc/velocity"][()])
        assert found[0][-1].any() and np.array_equal(*found)


def test_a_modulus_that_a_parameter_makes_negative_is_refused(tmp_path, team):
    with pytest.raises(dynsc_hpc.InputError, match=r"blocks\.1\.density: must be positive, but is -1 at .*rho = -1"):
        run(beam_study(tmp_path, team, {"rho": [-1, 3]}, "rho"), tmp_path / "out")
