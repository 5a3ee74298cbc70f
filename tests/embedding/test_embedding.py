import runpy

import numpy as np
import pytest
from outside_studies import predator_prey, spring, spring_error, write_spring
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from studies import INPUT

import dynsc_hpc

HEAT = INPUT / "embedded" / "heat.toml"
START = np.exp(-((np.arange(40) - 20) ** 2) / 8)


def heat_matrix(diffusion, cooling):
    one = np.eye(40)
    return diffusion * (np.roll(one, 1, 0) + np.roll(one, -1, 0) - 2 * one) - cooling * one


def integrate(system, end):
    return solve_ivp(system, (0, end), system.initial, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]


@pytest.mark.mpi
def test_scattered_nodes_teach_a_result_that_new_samples_can_use(shared_tmp, team):
    part = team.split(team.rank == 2)  # on three ranks, two simulations run side by side
    out = shared_tmp / str(team.rank == 2)
    nodes = np.random.default_rng(1).permutation(40)[part.rank :: part.size]
    with dynsc_hpc.SnapshotLearner(HEAT, out / "learned", nodes=nodes, comm=part.comm) as learner:
        for run, values in enumerate(learner.runs):
            matrix = heat_matrix(**values)
            heat, step = START, expm(0.1 * matrix)
            for time in 0.1 * np.arange(41):
                learner.add(run, time, heat[nodes], (matrix @ heat)[nodes])
                heat = step @ heat
        assert learner.finish(quiet=True) == 0
    dynsc_hpc.sample(out / "learned", out / "more", {"samples.seed": 5, "samples.count": 2}, comm=part.comm, quiet=True)
    with dynsc_hpc.Result(out / "more") as result:
        truth = expm(4 * heat_matrix(*result["parameters/samples"][1])) @ START
        np.testing.assert_allclose(result["trajectories/dynamics_sc/state"][-1, 1, :, 0], truth, atol=1e-9)
    matrix = dynsc_hpc.load_surrogate(out / "more").fix(diffusion=0.6, cooling=0.45).matrix()
    np.testing.assert_allclose(matrix.toarray(), heat_matrix(0.6, 0.45), atol=1e-11)
    assert matrix.nnz == 120
    part.free()


@pytest.mark.mpi
def test_a_forced_second_order_system_at_uneven_times(shared_tmp, team):
    with dynsc_hpc.SnapshotLearner(team.on_root(lambda: write_spring(shared_tmp)), shared_tmp / "out") as learner:
        for time in 3.01 * np.linspace(0, 1, 150) ** 1.1:
            for run, values in enumerate(learner.runs):
                learner.add(run, time, *spring(values["k"], np.array([time])))
        learner.finish(quiet=True)
    assert spring_error(shared_tmp / "out") < 1e-8
    assert spring_error(shared_tmp / "out", "trajectories/collocation", "collocation") < 1e-6
    system = dynsc_hpc.load_surrogate(shared_tmp / "out").fix(k=3.7)
    np.testing.assert_allclose(integrate(system, 3), spring(3.7, 3)[:2], atol=1e-9)
    np.testing.assert_allclose(system.matrix().toarray(), [[0, 1], [-3.7, 0]], atol=1e-11)


def test_bad_snapshots_are_refused(tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match=r"each of 0\.\.39 once"):
        dynsc_hpc.SnapshotLearner(HEAT, tmp_path, nodes=range(1, 41))
    with pytest.raises(dynsc_hpc.InputError, match="feeds a SnapshotLearner"):
        dynsc_hpc.run(HEAT, tmp_path)
    with dynsc_hpc.SnapshotLearner(HEAT, tmp_path) as learner:
        learner.add(0, 0, START, START)
        for message, arguments in {
            "must rise": (0, 0, START, START),
            "first snapshot must be at": (1, 0.5, START, START),
            "give state, rate": (0, 1, START),
            r"shape \(40, 1\)": (0, 1, START, START[1:]),
            "not finite": (0, 1, START, START * np.inf),
            "numbered 0..4": (5, 0, START, START),
        }.items():
            with pytest.raises(dynsc_hpc.InputError, match=message):
                learner.add(*arguments)
        learner.add(0, 4, START, START)
        with pytest.raises(dynsc_hpc.InputError, match="run 1, 2, 3, 4 did not reach the end"):
            learner.finish()


@pytest.mark.mpi
def test_runs_that_are_not_the_studys_are_noticed(shared_tmp, team, caplog):
    nodes = np.arange(40)[team.rank :: team.size]
    with dynsc_hpc.SnapshotLearner(HEAT, shared_tmp / "out", nodes=nodes) as learner:
        with pytest.raises(dynsc_hpc.InputError, match=r"run 1: it starts its state at .*, and the study at"):
            learner.add(1, 0, 2 * START[nodes], START[nodes])
        for run, values in enumerate(learner.runs):
            matrix = heat_matrix(values["diffusion"], cooling=0.3)
            for time in np.linspace(0, 4, 41):
                heat = expm(time * matrix) @ START
                learner.add(run, time, heat[nodes], (matrix @ heat)[nodes])
        learner.finish(quiet=True)
    assert ("differ only in cooling are identical" in caplog.text) == team.is_root


def test_a_nonlinear_surrogate_is_integrated_by_scipy(tmp_path, caplog):
    dynsc_hpc.run(INPUT / "predator_prey_runs.toml", tmp_path, {"samples.count": 2}, quiet=True)
    surrogate = dynsc_hpc.load_surrogate(tmp_path)
    assert surrogate.parameters == {"birth": (0.8, 1.2), "death": (0.6, 0.9)}
    system = surrogate.fix(death=0.85, birth=0.9)
    np.testing.assert_allclose(integrate(system, 10), predator_prey(0.9, 0.85, [10])[0], rtol=1e-8)
    with pytest.raises(dynsc_hpc.InputError, match="not linear"):
        system.matrix()
    with pytest.raises(dynsc_hpc.InputError, match="each of birth, death"):
        surrogate.fix(birth=1)
    surrogate.fix(birth=2, death=0.7)
    assert "birth = 2 is outside" in caplog.text


def test_a_solid_with_a_moving_support_follows_its_sample(tmp_path):
    moved = {"kind": "prescribed_displacement", "nodeset": 1, "components": "xyz", "value": "1e-4 * sin(1e5 * t)^4"}
    keys = {"model.conditions": [moved], "time.step": 2e-8, "samples.count": 2, "samples.exact": 0}
    dynsc_hpc.run(INPUT / "cantilever.toml", tmp_path, keys | {"learning.correction": False}, quiet=True)
    with dynsc_hpc.Result(tmp_path) as result:
        (shear, bulk), end = result["parameters/samples"][1], result.times[-1]
        stepped = result["trajectories/dynamics_sc/displacement"][-1, 1]
    system = dynsc_hpc.load_surrogate(tmp_path).fix(steel_shear=shear, tip_bulk=bulk)
    solution = solve_ivp(system, (0, end), system.initial, rtol=1e-5, atol=1e-9)
    assert np.linalg.norm(solution.y[:, -1].reshape(system.shape)[0] - stepped) < 1e-3 * np.linalg.norm(stepped)
    y = np.random.default_rng(1).normal(size=system.initial.size)
    np.testing.assert_allclose(system.matrix() @ y + system(1e-5, 0 * y), system(1e-5, y), rtol=1e-9)


def test_the_example(tmp_path, capsys):
    runpy.run_path(str(HEAT.with_suffix(".py")))["main"](tmp_path)
    assert f"falls to {(expm(4 * heat_matrix(0.7, 0.25)) @ START).max():.5f}." in capsys.readouterr().out
