"""Learning, restarts and several ranks under implicit schemes."""

import dataclasses
import json

import numpy as np
import pytest
from implicit_cases import CLAMP, beam, built, error
from launch import dynsc
from studies import INPUT, gap, run

import dynsc_hpc
from dynsc_hpc.surrogates.sindy.regression import Regression

pytestmark = pytest.mark.petsc
LORENZ = {"time.scheme": "backward-euler", "time.step": 0.01, "time.steps": 100, "learning.every": 1}
LORENZ |= {"learning.degree": 2, "samples.count": 8, "output.every": 20}


def assert_same(result, other, allowed):
    for method in ("exact", "dynamics_sc"):
        for field in result.fields:
            name = f"trajectories/{method}/{field}"
            print(name, gap(result[name][()], other[name][()]))
            assert gap(result[name][()], other[name][()]) <= allowed


def test_the_notch_at_ten_times_the_stable_step(tmp_path):
    keys = {"time.scheme": "newmark", "time.step": 1e-5 / 13, "time.steps": 13, "learning.every": 1}
    keys |= {"samples.count": 3, "samples.exact": 3, "output.every": 13}
    with built(INPUT / "notch_impact.toml") as explicit:
        assert keys["time.step"] > 10 * explicit.stable_step
    with run(INPUT / "notch_impact.toml", tmp_path / "out", keys) as result:
        print(error(result), error(result, "state_sc"))
        assert error(result) < error(result, "state_sc") / 10
        speeds = np.linalg.norm(result["trajectories/dynamics_sc/velocity"][()].reshape(2, 3, -1), axis=2)
        assert (speeds[1] < 1.1 * speeds[0]).all()  # all the energy was kinetic at the start


def test_the_plate_under_slow_tension(tmp_path):
    with run(INPUT / "slow_tension.toml", tmp_path / "out", {"samples.count": 4}) as result:
        print(error(result), error(result, "state_sc"), result["estimates/displacement"][-1])
        assert error(result) < min(1e-3, error(result, "state_sc") / 5)
        assert 0.2 < result["estimates/displacement"][-1] / error(result) < 5


def test_stiff_diffusion(tmp_path):
    with run(INPUT / "stiff_diffusion.toml", tmp_path / "out", {"samples.count": 8}) as result:
        assert error(result) < 1e-9 < 1e-4 < error(result, "state_sc")


@pytest.mark.parametrize(
    "keys",
    [{}, {"learning.algorithm": "offline"}, {"learning.tol_rel": 1e-3}],
    ids=["semi-online", "offline", "one-step rule"],
)
def test_the_moduli_are_learned_in_equilibrium(tmp_path, keys):
    """Under a force, the displacement shows the size of the moduli and not only their ratios."""
    load = {"kind": "nodal_force", "nodeset": 2, "components": "x", "value": "1e-6 * t"}
    with run(beam(tmp_path, [CLAMP]), tmp_path / "out", {"model.loads": [load], **keys}) as result:
        print(error(result), error(result, "state_sc"))
        assert error(result) < 1e-4 < error(result, "state_sc")


def test_the_reactions_are_learned_from(tmp_path):
    with run(beam(tmp_path), tmp_path / "out", {"learning.ridge": 0}) as result:
        clamped = result["surrogate/coefficients"][-1][0, :9, 0, :2]
        assert clamped == pytest.approx(np.tile([2, 1], (9, 1)), rel=1e-3)
        assert np.ptp(clamped, axis=0).min() > 0  # each node's own fit, and not the block's


def test_the_check_sees_a_fit_of_the_wrong_size_in_equilibrium(tmp_path, monkeypatch):
    study, keys, fit = beam(tmp_path), {"learning.tolerance": 1e-2}, Regression.fit
    with run(study, tmp_path / "right", keys) as result:
        assert result["learning/steps"][()].tolist() == [2]

    def halved(self):
        right = fit(self)
        return dataclasses.replace(right, coefficients=right.coefficients / 2)

    monkeypatch.setattr(Regression, "fit", halved)
    with run(study, tmp_path / "halved", keys) as result:
        assert result["learning/steps"][-1] == 8


def test_the_estimate_sees_the_grids_error_in_equilibrium(tmp_path):
    keys = {"model.blocks.2.shear_modulus": "shear * bulk / 2"}
    with run(beam(tmp_path), tmp_path / "out", keys | {"samples.count": 16}) as result:
        assert error(result) > 1e-4
        assert 0.3 < result["estimates/displacement"][-1] / error(result) < 3


@pytest.mark.parametrize("scheme", ["backward-euler", "newmark", "quasistatic"])
def test_a_restart_gives_the_same_result(tmp_path, scheme):
    first_order = scheme == "backward-euler"
    study, keys = (INPUT / "lorenz.toml", LORENZ) if first_order else (beam(tmp_path), {"time.scheme": scheme})
    with pytest.raises(dynsc_hpc.Stopped):
        run(study, tmp_path / "paused", keys, until=5)
    dynsc_hpc.restart(tmp_path / "paused", quiet=True)
    with run(study, tmp_path / "whole", keys) as whole, dynsc_hpc.Result(tmp_path / "paused") as paused:
        assert error(whole) < (1e-9 if first_order else 1e-4)
        assert_same(paused, whole, 0 if first_order else 1e-8)


@pytest.mark.launches
@pytest.mark.parametrize(
    ("scheme", "ranks", "parts", "options"),
    [
        ("quasistatic", 2, 2, "-pc_type gamg -pc_gamg_coarse_eq_limit 50"),
        ("quasistatic", 3, 3, ""),
        ("newmark", 3, 1, ""),
        ("backward-euler", 2, 2, ""),  # an ODE leaves one part empty
    ],
)
def test_ranks_agree(tmp_path, scheme, ranks, parts, options):
    study, keys = (INPUT / "lorenz.toml", LORENZ) if scheme == "backward-euler" else (beam(tmp_path), {})
    keys = keys | {"time.scheme": scheme, "analysis.wasserstein": False}
    sets = [f"--set={key}={json.dumps(value)}" for key, value in (keys | {"time.petsc_options": options}).items()]
    done = dynsc("run", study, "-o", tmp_path / "many", "--mesh-parts", parts, *sets, ranks=ranks)
    assert done.returncode == 0, done.stderr
    with run(study, tmp_path / "one", keys) as one, dynsc_hpc.Result(tmp_path / "many") as many:
        assert_same(many, one, 1e-7)
