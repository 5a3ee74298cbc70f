"""The three published problems, at their published steps and meshes, on fewer samples."""

import numpy as np
import pytest
from studies import error, gap, kept_terms, run

FIELDS = ("displacement", "velocity")


def at(result, time):
    return int(np.abs(result.times - time).argmin())


def estimate_ratio(result):
    return result["estimates/displacement"][1:] / error(result)[1:]


@pytest.fixture(scope="module")
def notch(tmp_path_factory):
    """Runs of the notch that share one set of 32 exact samples."""
    folder = tmp_path_factory.mktemp("notch")
    keys = {"samples.count": 32, "samples.exact": 32}
    plain = run("notch_impact", folder / "plain", {**keys, "learning.correction": False})
    shared = {**keys, "samples.exact_from": str(folder / "plain")}
    return plain, lambda name, **changes: run("notch_impact", folder / name, {**shared, **changes})


@pytest.fixture(scope="module")
def corrected(notch):
    return notch[1]("corrected")


def test_lorenz_has_its_seven_terms_and_round_off_at_ten(tmp_path):
    keys = {"time.steps": 30_000_000, "samples.count": 32, "output.every": 1_000_000}
    result = run("lorenz", tmp_path, keys)
    assert kept_terms(result) == [{"x", "y"}, {"x", "y", "x z"}, {"z", "x y"}]
    assert "z' = -2.666666667 z +1 x y" in result.lines("learning/equations")
    assert error(result)[at(result, 10)] <= 1e-10 < 1e-2 < error(result, "state_sc")[at(result, 10)]
    assert not result["surrogate/correction/state"][()].any()


@pytest.mark.parametrize(("snapshots", "bound"), [(200, 1e-8), (100, 1e-6)])
def test_the_bar_reaches_round_off_at_level_two(tmp_path, snapshots, bound):
    keys = {"time.steps": 10_000, "samples.exact": "all", "learning.max_snapshots": snapshots}
    result = run("bar_impact", tmp_path, keys)
    assert kept_terms(result) == [{"d0(u)", "d1(u)", "d0(u)^3", "d1(u)^3"}]
    assert error(result)[-1] <= bound


def test_the_estimate_sees_the_term_that_level_one_misses_on_the_bar(tmp_path, caplog):
    result = run(
        "bar_impact", tmp_path, {"grid.level": 1, "accuracy.max_exact": 0, "samples.exact": "all", "output.every": 1000}
    )
    assert error(result)[at(result, 2)] > 1e-5
    assert (estimate_ratio(result) > 1 / 3).all() and (estimate_ratio(result) < 30).all()


def test_the_uncorrected_notch_beats_state_sc_thirtyfold(notch):
    plain = notch[0]
    assert error(plain)[-1] <= 1e-3
    for field in FIELDS:
        assert 30 * error(plain, field=field)[-1] <= error(plain, "state_sc", field)[-1]
    assert (estimate_ratio(plain) > 1 / 3).all() and (estimate_ratio(plain) < 3).all()


def test_the_corrected_notch_beats_state_sc_at_every_time(notch, corrected):
    assert gap(corrected["trajectories/exact/velocity"], notch[0]["trajectories/exact/velocity"]) == 0
    for field in FIELDS:
        assert (error(corrected, field=field)[1:] < error(corrected, "state_sc", field)[1:]).all()
        assert (error(corrected, field=field) <= 2 * error(notch[0], field=field)).all()
    assert 60 * error(corrected)[-1] <= error(corrected, "state_sc")[-1]
    assert (estimate_ratio(corrected) > 1 / 3).all() and (estimate_ratio(corrected) < 30).all()


def test_chebyshev_equals_stepping_on_the_notch(notch):
    keys = {"samples.count": 8, "samples.exact": 8, "learning.correction": False, "time.chebyshev": False}
    stepped = notch[1]("stepped", **keys)
    for field in FIELDS:
        name = f"trajectories/dynamics_sc/{field}"
        assert 0 < gap(stepped[name], notch[0][name][:, :8]) < 1e-9


def test_linear_monomials_are_stable_on_the_notch(notch):
    result = notch[1]("monomial", **{"learning.library": "monomial", "learning.correction": False})
    assert not result.failed.any()
    assert 10 * error(result)[-1] <= error(result, "state_sc")[-1]
