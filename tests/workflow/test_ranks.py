"""The answer does not depend on the ranks, or on how they are split."""

import launch
import numpy as np
import pytest
from studies import INPUT, gap, run

import dynsc_hpc

SHORT_NOTCH = {"time.steps": 300, "output.every": 150, "samples.count": 5, "samples.exact": 2, "learning.segment": 12}
FIRST_FIFTH = {"time.steps": 2000, "output.every": 1000}
STUDIES = {
    "notch_impact": {"samples.count": 16, "samples.exact": 1},
    "bar_impact": {"time.steps": 5000, "samples.count": 16, "samples.exact": 3, "output.every": 1000},
}


def assert_same(result, reference):
    assert np.array_equal(result["learning/steps"], reference["learning/steps"])
    assert np.array_equal(result["parameters/samples"], reference["parameters/samples"])
    for field in reference.fields:
        names = [f"trajectories/{method}/{field}" for method in (*reference.methods, "collocation")]
        names += [f"statistics/dynamics_sc/{field}/{moment}" for moment in ("mean", "min", "max")]
        for name in [*names, f"errors/state_sc/{field}/average"]:
            assert gap(result[name], reference[name]) < 1e-9, name


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("notch_impact", SHORT_NOTCH),
        ("bar_impact", {"time.steps": 1500, "samples.count": 3, "samples.exact": 1}),
        ("bar_impact", {"model.elements": 1, "time.steps": 2000, "samples.count": 1, "grid.level": 0}),
        ("lorenz", {"time.step": 1e-3, "time.steps": 2000, "learning.every": 10, "samples.count": 2}),
    ],
)
def test_either_split_gives_the_answer_of_one_rank(shared_tmp, team, study, keys):
    alone = run(study, shared_tmp / f"alone-{team.rank}", keys, comm=team.alone().comm)
    for parts in sorted({1, team.size}):
        assert_same(run(study, shared_tmp / f"parts-{parts}", keys, mesh_parts=parts), alone)


@pytest.mark.mpi(min_size=2)
def test_ranks_with_unlike_vectors_are_refused(shared_tmp, team, monkeypatch):
    monkeypatch.setattr("dynsc_hpc.workflow.setup.VECTOR", 4 if team.is_root else 8)
    with pytest.raises(dynsc_hpc.InputError, match="DYNSC_VECTOR=4"):
        run("lorenz", shared_tmp)


@pytest.fixture(scope="module")
def references(tmp_path_factory, pytestconfig):
    """Each study's keys, and its result on one rank."""
    folder = tmp_path_factory.mktemp("alone")
    studies = STUDIES | ({} if pytestconfig.option.full else {"notch_impact": STUDIES["notch_impact"] | FIRST_FIFTH})
    return {study: (keys, run(study, folder / study, keys)) for study, keys in studies.items()}


def launched(study, keys, folder, ranks, parts):
    settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
    arguments = ("run", INPUT / f"{study}.toml", "-o", folder, "--mesh-parts", parts, *settings)
    done = launch.dynsc(*arguments, "--set", "analysis.wasserstein=false", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("The result is") == 1
    return dynsc_hpc.Result(folder)


@pytest.mark.launches
@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(("ranks", "parts"), [(2, 1), (2, 2), (3, 1), (3, 3), (4, 1), (4, 2), (4, 4)])
def test_the_published_problems_on_up_to_four_ranks(tmp_path, references, study, ranks, parts):
    keys, alone = references[study]
    assert_same(launched(study, keys, tmp_path, ranks, parts), alone)


@pytest.mark.launches
def test_sixteen_ranks(tmp_path):
    alone = run("notch_impact", tmp_path / "alone", SHORT_NOTCH)
    assert_same(launched("notch_impact", SHORT_NOTCH, tmp_path / "many", 16, 4), alone)
