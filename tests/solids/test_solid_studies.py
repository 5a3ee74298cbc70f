"""Whole studies of solids: the seams, history across ranks and restarts, learning under known loads, and outputs."""

import numpy as np
import pytest
from box_meshes import box
from solid_cases import BULK, ELASTIC, PLASTIC, SHEAR, SYMMETRY, Run, crooked, exact, hold, launch, solid
from studies import error, gap, run

import dynsc_hpc
from dynsc_hpc.solids.deformation import IDENTITY
from dynsc_hpc.solids.load import Load, Tangent
from dynsc_hpc.solids.material import Material
from dynsc_hpc.stepping.implicit_scheme import ImplicitScheme
from dynsc_hpc.study.solid_config import BlockConfig
from dynsc_hpc.study.values import PositiveFormula

FEW = {"samples": {"count": 3, "exact": "all"}, "accuracy": {"max_exact": 0}, "learning": {"library": "elastic"}}
CRUSH = {"walls": [{"point": [0, 0, 0], "normal": [0, 0, 1]}]}
SPEED = {"speed": {"uniform": [1.0, 1.6]}}


class KirchhoffConfig(BlockConfig):
    lame: PositiveFormula
    mu: PositiveFormula


class SaintVenantKirchhoff(Material):
    name = "saint-venant-kirchhoff"
    Config = KirchhoffConfig

    def stress(self, deformation, constants, history):
        strain = deformation.green_strain
        return deformation.tensor @ (constants["lame"] * strain.trace() * IDENTITY + 2 * constants["mu"] * strain), ()


class Foundation(Load):
    """A spring on each node."""

    name = "foundation"
    reads_motion = True

    def __init__(self, config, body):
        super().__init__(config, body)
        self.nodes = body.nodes(config)
        self.points = body.mesh.coordinates[self.nodes]

    def add_force(self, values, batch, motion, out):
        out[self.nodes] -= values[:, None] * motion.displacement[self.nodes]

    def tangents(self, values, batch, motion, velocity_rate):
        return [Tangent(self.nodes, self.nodes, -values[:, None, None] * np.eye(3)[:, :, None])]


@pytest.mark.mpi
def test_a_material_defined_here_runs_a_study(shared_tmp, team):
    """Under a stretch λ along x alone, σxx = λ (Λ + 2μ)(λ² − 1)/2."""
    block = {"material": "saint-venant-kirchhoff", "density": 1, "lame": 3, "mu": "mu"}
    conditions = [*SYMMETRY, hold("ymax", "y"), hold("zmax", "z"), hold("xmax", "x", "0.6 * t")]
    asked = {"quantities": {"pull": {"field": "stress", "component": "xx", "reduce": "mean"}}, **FEW}
    time, parameters = {"scheme": "quasistatic", "step": 0.5, "steps": 2}, {"mu": {"uniform": [1, 2]}}
    study = solid(shared_tmp, box("hex8", (3, 1, 1)), block, time, conditions, parameters=parameters, **asked)
    with run(study, shared_tmp / "out", mesh_parts=team.size) as result:
        wanted = 1.2 * (3 + 2 * result["parameters/samples"][:, 0]) * 0.22
        assert gap(result["quantities/pull/exact"][-1], wanted) < 1e-9
        assert gap(result["quantities/pull/dynamics_sc"][-1], wanted) < 1e-6
        assert np.sort(result["energy/stored"][-1]) == pytest.approx(3 * np.array([5, 6, 7]) * 0.22**2 / 2, rel=1e-9)


@pytest.mark.mpi
def test_a_load_defined_here_runs_a_study(shared_tmp, team):
    """Each node has a spring in proportion to its mass, so the body swings as one."""
    loads = [{"kind": "foundation", "block": 1, "value": "k * (x > 0.5 && x < 2.5 ? 0.5 : 0.25)"}]
    time, parameters = {"scheme": "newmark", "step": 0.1, "steps": 6}, {"k": {"uniform": [1, 4]}}
    conditions = [launch("y", 1e-3), launch("x", "1e-9 * x")]
    study = solid(shared_tmp, box("hex8", (3, 1, 1)), ELASTIC, time, conditions, loads, parameters=parameters, **FEW)
    with run(study, shared_tmp / "out", mesh_parts=team.size) as result:
        frequency = np.sqrt(result["parameters/samples"][:, 0])
        wanted = 1e-3 / frequency * np.sin(6 * 2 * np.arctan(0.05 * frequency))  # the phase of Newmark's steps
        for method in ("exact", "dynamics_sc"):
            assert gap(result[f"trajectories/{method}/displacement"][-1, :, 5, 1], wanted) < 1e-6


def crushed_bar(folder, half_elastic=False, **tables):
    block = {**PLASTIC, "damping": 0.01, "stiffness_damping": 1e-3}
    conditions, loads = [*SYMMETRY[:2], launch("z", "-speed")], [{"kind": "pressure", "sideset": "zmax", "value": 0.01}]
    mesh = box("mixed", (2, 1, 6), (1, 1, 3))
    model = {
        "blocks": {"1": block, "2": ELASTIC if half_elastic else block},
        **CRUSH,
    }  # the wedges are written as block 2
    return solid(folder, mesh, block, {"end": 1.0}, conditions, loads, model, parameters=SPEED, **tables)


@pytest.mark.mpi
def test_a_restart_with_history_on_other_mesh_parts_changes_nothing(shared_tmp, team):
    tables = {**FEW, "samples": {"count": 2}, "learning": {"library": "none"}, "output": {"count": 2}}
    study = crushed_bar(
        shared_tmp, True, quantities={"wall": {"field": "reaction", "component": "z", "reduce": "sum"}}, **tables
    )
    with pytest.raises(dynsc_hpc.Stopped):
        run(study, shared_tmp / "paused", until=70, mesh_parts=team.size)
    dynsc_hpc.restart(shared_tmp / "paused", quiet=True, mesh_parts=1)
    with dynsc_hpc.Result(shared_tmp / "paused") as paused, exact(study, runs=3) as whole:
        whole.advance_to(whole.model.study.time.steps)
        for name, values in whole.records().items():
            stored = paused[name if name.startswith("energy") else f"surrogate/collocation/{name}"][-1]
            assert gap(np.sort(stored, axis=None), np.sort(values, axis=None)) < 1e-9, name
        assert paused["surrogate/collocation/plastic_strain"][-1].max() > 0.1


def test_each_run_divides_its_steps_by_itself(tmp_path):
    study, keys = crushed_bar(tmp_path), {"time.end": 3, "parameters.speed": {"uniform": [0.5, 1.6]}}
    with exact(study, keys, runs=4) as together, exact(study, keys) as alone:
        for ensemble in (together, alone):
            ensemble.advance_to(ensemble.model.study.time.steps)
        assert len(set(together.state().histories["division"].values[:, 0, 0])) > 1
        assert np.isfinite(together.fields()).all()
        assert gap(together.fields()[:, 0], alone.fields()[:, 0]) < 1e-9


def test_the_step_that_is_safe_at_rest_would_not_do_for_a_crushed_bar(tmp_path):
    study = solid(tmp_path, box("hex8", (2, 2, 12), (1, 1, 6)), PLASTIC, {"end": 5}, [*SYMMETRY, launch("z", -1.2)])
    followed = Run(study)
    fixed = Run(study, {"time.step": followed.study.time.step})
    fine = Run(study, {"time.step": followed.study.time.step / 10})
    assert not fixed.imbalance() < 1
    assert followed.imbalance() < 1e-2
    assert gap(followed.u[-1], fine.u[-1]) < 1e-2


def test_a_cut_step_leaves_no_history_behind(tmp_path, monkeypatch):
    """The whole step is solved and then declared to have failed. The run must end as one of two half steps does."""
    loads = [{"kind": "traction", "sideset": "xmax", "components": "z", "value": "0.075 * t^0.3"}]
    time = {"scheme": "quasistatic", "step": 1, "steps": 1}
    study = solid(tmp_path, box("hex8", (4, 1, 2), (3, 1, 1)), PLASTIC, time, [hold("xmin")], loads)
    whole, halves = Run(study), Run(study, {"time.step": 0.5, "time.steps": 2})
    solve, verdicts = ImplicitScheme.solve, iter([{0: "declared"}, {}, {}])
    monkeypatch.setattr(ImplicitScheme, "solve", lambda *arguments: (solve(*arguments)[0], next(verdicts)))
    cut = Run(study)
    assert gap(cut["plastic_strain"][-1], halves["plastic_strain"][-1]) < 1e-7
    assert gap(whole["plastic_strain"][-1], halves["plastic_strain"][-1]) > 1e-4


@pytest.mark.slow
def test_damping_pressure_and_a_wall_are_applied_and_never_learned(tmp_path):
    block = {**ELASTIC, "youngs_modulus": "E", "damping": "alpha", "stiffness_damping": 2e-3}
    loads = [{"kind": "pressure", "sideset": "zmax", "value": 1e-4, "amplitude": [[0, 0], [0.2, 1], [1, 0]]}]
    parameters = {"E": {"uniform": [150, 250]}, "alpha": {"uniform": [0, 1]}}
    study = solid(
        tmp_path,
        crooked("tet10", (1, 1, 3)),
        block,
        {"end": 2},
        SYMMETRY[:2],
        loads,
        CRUSH,
        parameters=parameters,
        **FEW,
    )
    with run(study, tmp_path / "out") as result:
        moduli = result["surrogate/coefficients"][-1][0, :, 0]
        assert gap(moduli, np.tile([BULK, SHEAR], (len(moduli), 1))) < 1e-3
        assert error(result).max() < 1e-3 < error(result, "state_sc").max()


@pytest.mark.slow
def test_the_fields_of_a_plastic_solid_in_quantities_quantiles_and_limits(tmp_path):
    quantities = {
        "flow": {"field": "plastic_strain", "limit": 0.3},
        "mises": {"field": "von_mises", "point": [0.9, 0.2, 0.2]},
        "squeeze": {"field": "principal_stress", "component": "min", "reduce": "min"},
        "wall": {"field": "reaction", "nodeset": "zmin", "component": "z", "reduce": "sum"},
    }
    analysis = {"quantiles": [0.5], "limits": {"plastic_strain": 0.3, "stress": 0.1}}
    tables = {**FEW, "learning": {"library": "none"}, "quantities": quantities, "analysis": analysis}
    with run(crushed_bar(tmp_path, **tables), tmp_path / "out") as result:
        stress, plastic, reaction = (
            result[f"trajectories/exact/{name}"][()] for name in ("stress", "plastic_strain", "reaction")
        )
        least = np.linalg.eigvalsh(stress[..., [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]).min(axis=(2, 3))
        assert gap(result["quantities/squeeze/exact"], least) < 1e-7
        assert gap(result["quantities/flow/exact"], plastic.max(axis=(2, 3))) == 0
        assert gap(result["quantities/wall/exact"], reaction[..., 2].sum(axis=2)) < 1e-12
        assert gap(result["quantities/flow/dynamics_sc"], result["quantities/flow/exact"]) < 0.02
        assert (
            gap(
                result["quantiles/plastic_strain"][:, 0, 0],
                np.median(result["trajectories/dynamics_sc/plastic_strain"], axis=1),
            )
            < 1e-12
        )
        assert result["exceedance/stress"].shape == (len(result.times), 3, 18, 6)
        assert np.isfinite(result["quantiles/reaction"][:, 0, 0]).all()


def test_a_reaction_that_was_not_saved_is_refused_later(tmp_path):
    keys = {"samples.count": 2, "learning.library": "none", "accuracy.max_exact": 0, "time.end": 0.1}
    run(crushed_bar(tmp_path), tmp_path / "out", keys).close()
    asked = {"quantities.wall": {"field": "reaction"}}
    with pytest.raises(dynsc_hpc.InputError, match="the reaction was not saved"):
        dynsc_hpc.quantities(tmp_path / "out", asked)
    with pytest.raises(dynsc_hpc.InputError, match="the reaction was not saved"):
        dynsc_hpc.sample(tmp_path / "out", tmp_path / "more", asked)


def test_stresses_of_a_mixed_mesh_follow_from_the_saved_displacement(tmp_path):
    loads = [{"kind": "traction", "sideset": "xmax", "components": "x", "value": 1e-6}]
    quantities = {how: {"field": "principal_stress", "component": "max", "reduce": how} for how in ("min", "max")}
    time = {"scheme": "quasistatic", "step": 1, "steps": 1}
    with run(
        solid(tmp_path, crooked("mixed", (2, 2, 1)), ELASTIC, time, SYMMETRY, loads, quantities=quantities),
        tmp_path / "out",
    ) as result:
        assert [result[f"quantities/{how}/exact"][-1, 0] for how in quantities] == pytest.approx([1e-6, 1e-6], rel=1e-6)
