"""Quantities, quantiles and probabilities of whole runs, against NumPy on the trajectories."""

import csv
from collections import Counter

import numpy as np
import pytest
import questions
import studies

import dynsc_hpc
from dynsc_hpc.analysis import block_pass, field_reader
from dynsc_hpc.analysis.summary import summary_rows
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.workflow import add_quantities, rounds

MESH = notched_plate()
ASKED = {
    "quantities.glass": {"field": "von_mises", "block": "glass", "peak": True, "limit": 4e8},
    "quantities.tip": {"field": "displacement", "point": [3.49, 0.01, 0], "component": "y"},
    "quantities.edge": {"field": "velocity", "nodeset": 2, "reduce": "mean"},
    "quantities.squeeze": {"field": "strain", "component": "xx", "reduce": "min", "peak": True},
    "quantities.strain": {"field": "strain", "nodeset": 2},
    "quantities.lift": {"field": "displacement", "block": 2, "component": 1},
    "analysis.quantiles": [0.25, 0.9],
    "analysis.limits": {"velocity": 10.0, "von_mises": 4e8},
}
ANSWERS = ("quantities", "quantiles", "exceedance")


@pytest.fixture(scope="module")
def notch(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:  # so that even this mesh takes several patches and blocks
        patch.setattr(field_reader, "PATCH", 300)
        patch.setattr(block_pass, "_BLOCK_NUMBERS", 1 << 13)
        with studies.run("notch_impact", tmp_path_factory.mktemp("notch"), questions.SHORT_NOTCH | ASKED) as result:
            yield result


def element_mean(tensor, displacement):
    """Of a tensor of the deformation gradient: (times, samples, elements, 3, 3)."""
    gradients, volumes = element_named("hex8").gradients(MESH.coordinates[MESH.elements])
    h = np.einsum("tseai,eqaj->tseqij", displacement[:, :, MESH.elements], gradients, optimize=True)
    return np.einsum("tseqij,eq->tseij", tensor(h + np.eye(3)), volumes / volumes.sum(axis=1, keepdims=True))


def stress(result, method):
    """(times, samples, elements)."""
    displacement = result[f"trajectories/{method}/displacement"][()]
    shear = result["parameters/samples"][: displacement.shape[1]][:, np.where(MESH.element_block, 1, 3)]
    mean = element_mean(lambda f: f @ f.swapaxes(-1, -2) * np.linalg.det(f)[..., None, None] ** (-5 / 3), displacement)
    deviator = mean - np.einsum("tseii->tse", mean)[..., None, None] / 3 * np.eye(3)
    return shear * np.sqrt(1.5 * (deviator**2).sum(axis=(-1, -2)))


@pytest.mark.parametrize("method", ["dynamics_sc", "state_sc", "exact"])
def test_each_quantity_follows_from_the_trajectories(notch, method):
    u, v = (notch[f"trajectories/{method}/{field}"][()] for field in notch.fields)
    strain = element_mean(lambda f: (f.swapaxes(-1, -2) @ f - np.eye(3)) / 2, u)[
        ..., [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
    ]
    x, y, z = MESH.coordinates.T
    struck = np.isin(MESH.elements, MESH.node_sets[2]).any(axis=1)
    expected = {
        "glass": np.maximum.accumulate(stress(notch, method)[:, :, MESH.element_block == 1].max(axis=2)),
        "tip": u[:, :, np.flatnonzero(np.isclose(x, 3.5) & (y == 0) & (z == 0))[0], 1],
        "edge": np.linalg.norm(v[:, :, MESH.node_sets[2]], axis=3).mean(axis=2),
        "squeeze": np.minimum.accumulate(strain[..., 0].min(axis=2)),
        "strain": np.sqrt(strain[:, :, struck] ** 2 @ [1, 1, 1, 2, 2, 2]).max(axis=2),
        "lift": u[:, :, y > 0.649, 1].max(axis=2),
    }
    for name, values in expected.items():
        assert studies.gap(notch[f"quantities/{name}/{method}"], values) < 1e-12, name


def test_whole_fields_have_quantiles_and_probabilities(notch):
    fields = {
        "velocity": notch["trajectories/dynamics_sc/velocity"][()],
        "von_mises": stress(notch, "dynamics_sc")[..., None],
    }
    for field, values in fields.items():
        expected = np.quantile(values, [0.25, 0.9], axis=1).swapaxes(0, 1)
        assert studies.gap(notch[f"quantiles/{field}"][:, :, 0], expected) < 1e-12
        chance, low, high = notch[f"exceedance/{field}"][()].swapaxes(0, 1)
        assert np.array_equal(chance, (values > notch[f"exceedance/{field}"].attrs["limit"]).mean(axis=1))
        assert ((chance > 0) & (chance < 1)).any() and (low <= chance).all() and (chance <= high).all()


def test_the_tables_hold_the_same_numbers(notch):
    def table(name):
        with (notch.path.parent / f"{name}.csv").open() as file:
            return list(csv.DictReader(file))

    glass = notch["quantities/glass"]
    assert glass.attrs["description"] == (
        "greatest von Mises stress (each element's mean) over block glass, peak over the saved times"
    )
    assert [float(row["quantile 0.9"]) for row in table("quantity-glass")] == list(glass["quantiles"][:, 1, 0])
    assert [row["glass (exact)"] for row in table("quantity_samples")] == [*map(str, glass["exact"][-1]), *[""] * 4]
    row = table("field-velocity")[3 * 2000 + 1]
    assert (row["node"], row["component"]) == ("2001", "y")
    assert float(row["quantile 0.25"]) == notch["quantiles/velocity"][-1, 0, 0, 2000, 1]
    assert float(row["probability above 10.0 upper"]) == notch["exceedance/velocity"][-1, 2, 2000, 1]
    assert f"90%: {glass['quantiles'][-1, 1, 0]:.4g}" in dict(summary_rows(notch))["glass, peak up to t = 3e-06"]


def test_asking_later_gives_what_asking_first_does(notch, tmp_path):
    dynsc_hpc.sample(
        notch.path, tmp_path, {"quantities": None, "analysis": None, "samples.exact": 2, **studies.QUICK}, quiet=True
    )
    dynsc_hpc.quantities(tmp_path, {"quantities.tip": ASKED["quantities.tip"], "analysis.quantiles": [0.9]}, quiet=True)
    dynsc_hpc.quantities(tmp_path, ASKED | {"analysis.quantiles": [0.25]}, quiet=True)
    with dynsc_hpc.Result(tmp_path) as result:
        assert result.study.quantities == notch.study.quantities and "pending" not in result
        questions.assert_same(notch, result, ANSWERS)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"block": "glas"}, "quantities.q.block: .* 'glass'"),
        ({"nodeset": 7}, "quantities.q.nodeset: .* no node set '7'"),
        ({"component": "w"}, "quantities.q.component"),
        ({"component": 3}, "from 0 to 2"),
        ({"point": [35, 0, 0]}, "outside the mesh"),
        ({"field": "state"}, "quantities.q.field"),
    ],
)
def test_what_the_model_lacks_is_refused_before_any_work(tmp_path, keys, message):
    with pytest.raises(dynsc_hpc.InputError, match=message):
        studies.run("notch_impact", tmp_path / "out", {"quantities.q": {"field": "velocity", **keys}})
    assert not (tmp_path / "out").exists()


def test_an_addition_never_harms_the_result(tmp_path, monkeypatch):
    study = questions.decay(tmp_path, {"uniform": [1, 2]}, quantities={"x": {"field": "state"}})
    with studies.run(study, tmp_path / "out", {"analysis.limits.state": 0.3}) as result:
        before = questions.arrays(result, *ANSWERS)
    for key, value in {
        "quantities.x.peak": True,
        "quantities.x": None,
        "analysis.limits.state": 1,
        "time.steps": 9,
    }.items():
        with pytest.raises(dynsc_hpc.InputError, match=r"not overwritten|cannot be changed"):
            dynsc_hpc.quantities(tmp_path / "out", {key: value})
    more = {"quantities.y": {"field": "state", "peak": True}, "analysis.quantiles": [0.7]}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(add_quantities._Addition, "_publish", lambda *_: 1 / 0)
        dynsc_hpc.quantities(tmp_path / "out", more, quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result:
        np.testing.assert_equal(questions.arrays(result, *ANSWERS), before)
    dynsc_hpc.quantities(tmp_path / "out", more, quiet=True)
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert list(result["quantiles/levels"]) == [0.05, 0.5, 0.7, 0.95]
        assert np.array_equal(result["quantities/x/quantiles"][:, [0, 1, 3]], before["/quantities/x/quantiles"])
        assert (result["quantities/y/dynamics_sc"][()] == 1).all()


def test_nothing_is_added_without_trajectories(tmp_path):
    studies.run(
        questions.decay(tmp_path, {"uniform": [1, 2]}), tmp_path / "out", {"output.trajectories": False}
    ).close()
    with pytest.raises(dynsc_hpc.InputError, match="dynsc sample"):
        dynsc_hpc.quantities(tmp_path / "out", {"quantities.x": {"field": "state"}})


def test_the_intervals_cover_the_closed_form(tmp_path):
    study = questions.decay(tmp_path, {"uniform": [1, 2]}, quantities={"x": {"field": "state", "limit": np.exp(-1.3)}})
    with studies.run(study, tmp_path / "out", {"samples.count": 2000}) as result:
        _, low, high = result["quantities/x/quantiles"][-1].T
        truth = np.exp(-(2 - np.array([0.05, 0.5, 0.95])))
        assert (low < truth).all() and (truth < high).all() and (high - low < 0.012).all()
        _, low, high = result["quantities/x/exceedance"][-1]
        assert low < 0.3 < high < low + 0.045


def test_failed_samples_are_left_out(tmp_path):
    code = "def rates(x, p):\n    return p['k'] * x**2\n"  # x = 1 / (1 - k·t), which ends at t = 1 / k
    study = studies.ode(
        tmp_path, code, {"k": [0.1, 0.5]}, [1.0], 0.002, 500, quantities={"x": {"field": "state", "limit": 1.5}}
    )
    (tmp_path / "k.csv").write_text("k\n0.1\n0.2\n3\n0.5\n")
    keys = {"samples": {"file": str(tmp_path / "k.csv")}, "analysis.quantiles": [0.5]}
    with studies.run(study, tmp_path / "out", keys) as result:
        assert np.isfinite(result["quantities/x/state_sc"][()]).all()
        assert np.isnan(result["quantities/x/dynamics_sc"][()]).tolist() == [[False, False, True, False]] * 11
        assert result["quantities/x/quantiles"][-1, 0, 0] == pytest.approx(1.25)
        assert result["quantiles/state"][-1, 0, 0].item() == pytest.approx(1.25)
        assert result["quantities/x/exceedance"][-1, 0] == 1 / 3


def test_a_lone_run_has_quantities(tmp_path):
    keys = {
        "parameters": None,
        "model.eps1": 1,
        "model.eps2": 1,
        "quantities.end": {"field": "displacement", "point": [0]},
    }
    with studies.run("bar_impact", tmp_path, questions.SHORT_BAR | keys) as result:
        assert np.array_equal(result["quantities/end/exact"], result["trajectories/exact/displacement"][:, :, 0, 0])


@pytest.mark.mpi
def test_rounds_and_ranks_change_no_answer(shared_tmp, team, monkeypatch):
    keys = questions.SHORT_BAR | {
        "samples.count": 150,
        "grid.level": 1,
        "analysis.sobol": True,
        "analysis.sobol_samples": 48,
        "quantities.end": {"field": "displacement", "point": [0], "peak": True, "limit": 0.9},
        "quantities.speed": {"field": "velocity", "reduce": "mean"},
    }
    lone = team.alone().comm
    team.on_root(lambda: studies.run("bar_impact", shared_tmp / "kept", keys, comm=lone).close())
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
    monkeypatch.setattr(block_pass, "_BLOCK_NUMBERS", 1 << 9)
    keys |= {"output.trajectories": False, "analysis.limits.velocity": 0.0}
    dropped = studies.run("bar_impact", shared_tmp / "dropped", keys, mesh_parts=team.size)
    dynsc_hpc.quantities(shared_tmp / "kept", {"analysis.limits.velocity": 0.0}, quiet=True)
    with dynsc_hpc.Result(shared_tmp / "kept") as kept, dropped:
        assert "trajectories" not in dropped
        questions.assert_same(kept, dropped, ("statistics", "errors", "quantities", "sobol"), 1e-7)
        np.testing.assert_allclose(dropped["exceedance/velocity"][()], kept["exceedance/velocity"][()])
        velocity = kept["trajectories/dynamics_sc/velocity"][()]
        assert np.array_equal(kept["exceedance/velocity"][:, 0], (velocity > 0).mean(axis=1))


@pytest.mark.mpi
def test_samples_that_are_not_kept_never_reach_the_disk(shared_tmp, team, monkeypatch):
    study = questions.decay(shared_tmp, {"uniform": [1, 2]})
    keys = {"samples.count": 200, "samples.exact": 2, "analysis.limits.state": 0.3, "analysis.sobol": True}
    pause, files = CheckpointController.pause, set()

    def look(self, *arguments):
        files.update(path.name for path in (shared_tmp / "dropped").rglob("*.h5"))
        pause(self, *arguments)

    with studies.run(study, shared_tmp / "kept", keys) as kept:
        monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
        monkeypatch.setattr(CheckpointController, "pause", look)
        with studies.run(study, shared_tmp / "dropped", keys | {"output.trajectories": False}) as dropped:
            questions.assert_same(kept, dropped, ("statistics", "exceedance", "sobol"), 1e-9)
    assert files == {"result.h5"}


def test_the_glass_stress_matches_exact_monte_carlo(tmp_path):
    keys = {"time.step": 1e-8, "time.steps": 1000, "learning.every": 1, "output.every": 250, "samples.count": 24}
    keys |= {"samples.exact": "all", "quantities.glass": ASKED["quantities.glass"], "output.trajectories": False}
    with studies.run("notch_impact", tmp_path, keys) as result:
        glass = result["quantities/glass"]
        assert glass["quantiles"][-1, 2, 0] == pytest.approx(np.quantile(glass["exact"][-1], 0.95), rel=0.02)


def test_a_stop_in_any_pass_changes_no_answer(tmp_path, monkeypatch):
    keys = {"samples.count": 70, "samples.exact": 3, "analysis.sobol": True, "analysis.sobol_samples": 30}
    keys |= {
        "output.trajectories": False,
        "quantities.x": {"field": "state", "peak": True, "reduce": "min", "limit": 0.3},
    }
    study, pause, seen = questions.decay(tmp_path, {"uniform": [1, 2]}), CheckpointController.pause, Counter()
    monkeypatch.setattr(rounds, "ROUND_BYTES", 1)
    monkeypatch.setattr(block_pass, "_BLOCK_NUMBERS", 1 << 7)

    def stop_once(self, where, stop=""):
        place = len(self.done), where
        seen[place] += "quantities" in where or "peaks" in where or "Sobol indices" in where
        pause(self, where, "the test asks" if seen[place] == 1 else stop)

    with studies.run(study, tmp_path / "whole", keys) as whole:
        monkeypatch.setattr(CheckpointController, "pause", stop_once)
        with pytest.raises(dynsc_hpc.Stopped):
            studies.run(study, tmp_path / "cut", keys)
        stops = 1
        while True:
            try:
                dynsc_hpc.restart(tmp_path / "cut", quiet=True)
                break
            except dynsc_hpc.Stopped:
                stops += 1
        assert stops == 13  # two rounds of samples, with 2 and 3 passes, and two of the Sobol design, with 4 each
        with dynsc_hpc.Result(tmp_path / "cut") as cut:
            questions.assert_same(whole, cut, ("quantities", "sobol"))


def test_the_summary_gives_a_rare_risk_on_either_side_and_the_measured_error(tmp_path):
    (tmp_path / "k.csv").write_text("k\n" + "1\n" * 1999 + "2\n")
    quantity = {"field": "state", "reduce": "min", "peak": True, "limit": 0.2}
    samples = {"file": "k.csv", "exact": 2}
    study = questions.decay(tmp_path, {"uniform": [1, 2]}, samples=samples, quantities={"x": quantity})
    rows = dict(summary_rows(studies.run(study, tmp_path / "out")))
    assert (
        "above 0.2: 99.95% (" in rows["x, least up to t = 1"] and "not above: 0.05% (" in rows["x, least up to t = 1"]
    )
    assert float(rows["quantity x: measured errors"].split()[2].rstrip(",")) < 1e-9
