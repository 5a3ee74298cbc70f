"""`dynsc sample`: a stored surrogate needs nothing outside its folder."""

import shutil

import numpy as np
import pytest
import questions
import studies

import dynsc_hpc
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.solids.internal_force import SolidDynamics

GROUPS = ("trajectories/dynamics_sc", "trajectories/state_sc", "statistics/dynamics_sc", "estimates", "surrogate")


def sample(source, folder, overrides=(), **options):
    dynsc_hpc.sample(source, folder, overrides, quiet=True, **options)
    return dynsc_hpc.Result(folder)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A result of x' = -k·x, moved away from its study and model, which are gone."""
    home, away = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("away") / "result"
    study = questions.decay(home, {"uniform": [1, 3]})
    studies.run(study, home / "out", {"parameters.c": {"uniform": [5, 5]}}).close()
    shutil.move(home / "out", away)
    shutil.rmtree(home)
    return away


@pytest.mark.mpi
def test_the_same_seed_repeats_a_solid_whose_files_are_gone(shared_tmp, team, monkeypatch):
    home = shared_tmp / "home"

    def make():
        home.mkdir()
        write_mesh(home / "plate.g", notched_plate())
        study = shutil.copy(studies.INPUT / "notch_impact.toml", home)
        keys = questions.SHORT_NOTCH | {"model.mesh": str(home / "plate.g"), "samples.exact": 0, "learning.segment": 60}
        dynsc_hpc.run(study, home / "out", keys, comm=team.alone().comm, quiet=True)
        shutil.move(home / "out", shared_tmp / "moved")
        shutil.rmtree(home)

    team.on_root(make)
    monkeypatch.setattr(SolidDynamics, "__init__", lambda *_: pytest.fail("the exact model was called"))
    with dynsc_hpc.Result(shared_tmp / "moved") as old, sample(old.path.parent, shared_tmp / "new") as new:
        assert np.array_equal(old["parameters/samples"], new["parameters/samples"])
        assert old["surrogate/correction/displacement"][()].any()
        questions.assert_same(old, new, GROUPS)


def test_another_distribution_needs_no_model(stored, tmp_path, caplog):
    keys = {"parameters.k": {"beta": [2, 5, 1.5, 2.5]}, "samples.count": 300, "quantities.x": {"field": "state"}}
    with sample(stored, tmp_path / "new", keys) as result:
        k = result["parameters/samples"][:, 0]
        assert len(k) == 300 and k.mean() == pytest.approx(1.5 + 2 / 7, abs=0.03)
        assert result["quantities/x/dynamics_sc"][-1] == pytest.approx(np.exp(-k), rel=1e-9)
    with sample(tmp_path / "new", tmp_path / "newer", {"parameters.k": 2.25}) as result:
        assert result["quantities/x/dynamics_sc"][-1] == pytest.approx(np.exp(-2.25), rel=1e-9)
    assert not caplog.messages


def test_a_range_beyond_the_box_is_warned_of(stored, tmp_path, caplog):
    sample(stored, tmp_path / "new", {"parameters.k": {"uniform": [1, 5]}}).close()
    assert "with k outside [1, 3]" in caplog.text


@pytest.mark.parametrize("c", [{"uniform": [4, 6]}, 6])
def test_a_constant_cannot_be_changed(stored, tmp_path, c):
    with pytest.raises(dynsc_hpc.InputError, match=r"parameters\.c: .* fixed at 5"):
        sample(stored, tmp_path / "new", {"parameters.c": c})
    assert not (tmp_path / "new").exists()


def test_a_table_that_is_gone_is_repeated_or_replaced(tmp_path):
    (tmp_path / "k.csv").write_text("k\n1\n2.5\n3\n")
    studies.run(questions.decay(tmp_path, {}, samples={"file": "k.csv"}), tmp_path / "out").close()
    (tmp_path / "k.csv").unlink()
    with sample(tmp_path / "out", tmp_path / "same") as result:
        assert result["trajectories/dynamics_sc/state"][-1, :, 0, 0] == pytest.approx(np.exp([-1, -2.5, -3]))
    drawn = {"parameters.k": {"uniform": [1, 2]}, "samples.count": 20}
    with pytest.raises(dynsc_hpc.InputError, match="would change nothing"):
        sample(tmp_path / "out", tmp_path / "drawn", drawn)
    with sample(tmp_path / "out", tmp_path / "drawn", drawn | {"samples.file": None}) as result:
        assert result["parameters/samples"].shape == (20, 1) and result["parameters/samples"][()].max() < 2


def test_an_edited_forcing_is_warned_of(tmp_path, caplog):
    code = questions.DECAY + "def forcing(t, x, p):\n    return 0 * x + 1\n"
    studies.run(studies.ode(tmp_path, code, {"k": [1, 2]}, [1], 0.01, 100), tmp_path / "out").close()
    (tmp_path / "model.py").write_text(code.replace("+ 1", "+ 2"))
    sample(tmp_path / "out", tmp_path / "new").close()
    assert "(model.forcing) has changed" in caplog.text
