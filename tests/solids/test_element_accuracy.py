"""Each element passes the patch test, converges at its order, and has the tangent of its forces."""

import numpy as np
import pytest
from box_meshes import KINDS, SIDES, box
from solid_cases import BULK, ELASTIC, NU, PLASTIC, SHEAR, STATIC, SYMMETRY, E, Run, crooked, exact, hold, solid
from studies import gap

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.stepping.implicit_solver.residual import SolveGroup
from dynsc_hpc.surrogates.sindy.elastic_library import ElasticLibrary

LINEAR = {**ELASTIC, "material": "linear"}
EVERY_MESH = [*((kind, "full") for kind in (*KINDS, "mixed")), ("hex8", "bbar")]


@pytest.mark.parametrize(("kind", "formulation"), EVERY_MESH)
def test_a_uniform_deformation_is_reproduced_on_a_crooked_mesh(tmp_path, kind, formulation):
    gradient = np.array([[0.1, 0.05, -0.02], [0.03, -0.08, 0.04], [-0.06, 0.02, 0.05]])
    values = [f"{a} * x + {b} * y + {c} * z" for a, b, c in gradient]
    conditions = [hold(side, axis, value) for side in SIDES for axis, value in zip("xyz", values, strict=True)]
    run = Run(
        solid(tmp_path, crooked(kind, (2, 2, 2)), ELASTIC, STATIC, conditions, model={"formulation": formulation})
    )
    assert gap(run.u[-1], run.points @ gradient.T) < 1e-9
    f = np.eye(3) + gradient
    j = np.linalg.det(f)
    density = BULK / 2 * ((j * j - 1) / 2 - np.log(j)) + SHEAR / 2 * (j ** (-2 / 3) * (f * f).sum() - 3)
    assert run["energy/stored"][-1] == pytest.approx(8 * density, rel=1e-9)


@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
def test_a_traction_and_a_pressure_give_a_uniform_stress(tmp_path, kind):
    loads = [
        {"kind": "traction", "sideset": "xmax", "components": "x", "value": 0.3},
        {"kind": "pressure", "where": "z > 1.999", "value": 0.2, "follows": False},
    ]
    run = Run(solid(tmp_path, crooked(kind, (2, 2, 2)), LINEAR, STATIC, SYMMETRY, loads))
    stress = np.array([0.3, 0, -0.2])
    assert gap(run.u[-1], run.points * ((1 + NU) * stress - NU * stress.sum()) / E) < 1e-9


def manufactured_error(folder, kind, count):
    """The error in L2 for u = (sin(2x + y + z), 0, 0), under the body force that makes it the solution."""
    lame, wave = BULK - 2 * SHEAR / 3, "sin(2 * x + y + z)"
    forces = {"x": 4 * (lame + SHEAR) + 6 * SHEAR, "yz": 2 * (lame + SHEAR)}
    loads = [
        {"kind": "body_force", "components": axes, "value": f"{size / 100} * {wave}"} for axes, size in forces.items()
    ]
    conditions = [each for side in SIDES for each in (hold(side, "yz"), hold(side, "x", f"{wave} / 100"))]
    mesh = box(kind, (count,) * 3, (1, 1, 1))
    run, (element, _, nodes) = Run(solid(folder, mesh, LINEAR, STATIC, conditions, loads)), mesh.groups()[0]
    rule = element.mass_quadrature
    shapes, volumes = element.shapes_at(rule.points), element.point_volumes(mesh.coordinates[nodes], rule)
    error = 100 * shapes @ run.u[-1][nodes]
    error[..., 0] -= np.sin(shapes @ mesh.coordinates[nodes] @ [2, 1, 1])
    return np.sqrt((volumes * (error**2).sum(axis=2)).sum())


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_falls_at_the_elements_order(tmp_path, kind):
    order = 3 if kind in ("tet10", "hex20") else 2
    counts = (2, 4) if order == 3 else (3, 6)
    coarse, fine = (manufactured_error(tmp_path, kind, count) for count in counts)
    print(kind, np.log2(coarse / fine))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("kind", ["hex8", "tet10"])
def test_the_tangent_is_the_slope_of_the_rates_with_flow_pressure_and_damping(tmp_path, kind):
    block = {**PLASTIC, "damping": 0.3, "stiffness_damping": 0.01}
    loads = [{"kind": "pressure", "sideset": "zmax", "value": "20 + 5 * x"}]
    study = solid(tmp_path, crooked(kind, (2, 1, 1)), block, {**STATIC, "scheme": "newmark"}, loads=loads)
    with exact(study) as ensemble:
        group, pattern = SolveGroup(ensemble.tiles[0], slice(0, 1)), ensemble.model.pattern
        past, state, direction = np.random.default_rng(2).uniform(-0.02, 0.02, (3, ensemble.model.owned, 3, 1))
        group.rates(0.0, past)
        group.commit(np.array([True]))
        tangent = group.tangent(0.0, state, 0 * state, 7.0)[0]
        ahead, behind = (group.rates(0.0, state + step * direction, 7 * step * direction) for step in (1e-6, -1e-6))
    products = np.add.reduceat(tangent @ direction[pattern.columns], pattern.first[:-1])
    assert gap(products, (ahead - behind) / 2e-6) < 1e-7


@pytest.mark.parametrize(("kind", "formulation"), EVERY_MESH)
def test_the_elastic_library_holds_the_forces_at_small_strain(tmp_path, kind, formulation):
    study = solid(tmp_path, crooked(kind, (2, 1, 2)), ELASTIC, {"end": 1.0}, model={"formulation": formulation})
    with exact(study) as ensemble:
        model, library = ensemble.model, ElasticLibrary(ensemble.model)
        state = aligned(np.random.default_rng(3).normal(size=(model.local, 3, 1)) * 1e-12)
        truth, found = zeros(*state.shape), zeros(model.local, 3, VECTOR)
        ensemble.tiles[0].dynamics.rates(state, truth)
        make = library.compile(np.tile([BULK, SHEAR], (1, model.owned, 1, library.slots)))
        learned = make(np.ones((1, VECTOR)), ensemble.batch.padded(VECTOR))
        learned.rates(aligned(state.repeat(VECTOR, axis=2)), found)
        assert gap(found[..., :1], truth) < 1e-9
        assert gap(learned.tangent(found, slice(0, 1)), ensemble.tiles[0].dynamics.tangent(state, slice(0, 1))) < 1e-9


def test_mean_dilatation_keeps_a_nearly_incompressible_beam_from_locking(tmp_path):
    """Beam theory gives a deflection of 4 F L³ / (E b h³)."""
    block, loads = (
        {**LINEAR, "poissons_ratio": 0.4999},
        [{"kind": "traction", "sideset": "xmax", "components": "z", "value": 1e-5}],
    )
    study = solid(tmp_path, box("hex8", (30, 3, 3), (10, 1, 1)), block, STATIC, [hold("xmin")], loads)
    full, mean = (Run(study, {"model.formulation": each}).u[-1, :, 2].max() / (4e-2 / E) for each in ("full", "bbar"))
    assert full < 0.3
    assert mean == pytest.approx(1, abs=0.05)
