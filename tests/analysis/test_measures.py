"""Statistics and errors in the result, against NumPy and SciPy on its trajectories."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from studies import run

from dynsc_hpc.analysis import block_pass as survey
from dynsc_hpc.analysis.wasserstein import wasserstein


def assignment(a, b):
    costs = cdist(a, b)
    return costs[linear_sum_assignment(costs)].mean()


@pytest.mark.parametrize("apart", [1.0, 1e-2, 1e-6, 1e-12])
@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_wasserstein_equals_an_assignment_solver(apart, shuffled, clustered):
    random = np.random.default_rng(0)
    a = random.normal(size=(200, 6))
    a = a[np.arange(200) % 5] + apart * a if clustered else a
    b = a + apart * random.normal(size=a.shape)
    b = random.permutation(b) if shuffled else b
    assert wasserstein(a, b) == pytest.approx(assignment(a, b), rel=1e-9, abs=0)


def test_a_solve_that_does_not_converge_gives_no_value():
    a, b = np.random.default_rng(0).normal(size=(2, 100, 3))
    assert np.isnan(wasserstein(a, b, iterations=3))
    assert wasserstein(a, a) == 0


@pytest.mark.mpi
def test_every_measure_follows_its_definition(shared_tmp, team, monkeypatch):
    monkeypatch.setattr(survey, "_BLOCK_NUMBERS", 300)  # so that blocks split the nodes
    keys = {"time.steps": 1000, "output.every": 400, "grid.level": 1, "samples.count": 11, "samples.exact": 7}
    keys |= {"analysis.wasserstein": True, "analysis.scales.velocity": 20}
    result = run("bar_impact", shared_tmp, keys, mesh_parts=team.size)
    assert list(result["steps"]) == [0, 400, 800, 1000]

    def close(name, wanted):
        np.testing.assert_allclose(result[name], wanted, rtol=1e-8, atol=1e-14, err_msg=name)

    for field in result.fields:
        exact = result[f"trajectories/exact/{field}"][()]
        runs = result[f"trajectories/collocation/{field}"][()]
        close(f"trajectories/state_sc/{field}", np.einsum("ij,tjnc->tinc", result["parameters/weights"], runs))
        for method in result.methods:
            values = result[f"trajectories/{method}/{field}"][()]
            for name in ("mean", "min", "max"):
                close(f"statistics/{method}/{field}/{name}", getattr(values, name)(axis=1))
            close(f"statistics/{method}/{field}/std", values.std(axis=1, ddof=1))
        for method in ("dynamics_sc", "state_sc"):
            miss = np.abs(result[f"trajectories/{method}/{field}"][:, :7] - exact)[..., 0]
            whole = np.linalg.norm(miss, axis=2) / np.linalg.norm(exact[..., 0], axis=2).max()
            for name, reduce in (("average", np.mean), ("maximum", np.max)):
                close(f"errors/{method}/{field}/{name}", reduce(whole, axis=1))
                close(f"errors/{method}/{field}/pointwise_{name}", reduce(miss, axis=1) / np.abs(exact).max())

    def cloud(method, node):
        return np.hstack([result[f"trajectories/{method}/{f}"][-1, :7, node] for f in result.fields]) / [1, 20]

    for method in ("dynamics_sc", "state_sc"):
        wanted = [assignment(cloud("exact", node), cloud(method, node)) for node in range(101)]
        np.testing.assert_allclose(result[f"errors/{method}/wasserstein"][-1], wanted, rtol=1e-8, atol=1e-14)


def test_large_clouds_are_subsampled_alike_and_without_regard_to_their_order(monkeypatch):
    monkeypatch.setattr("dynsc_hpc.analysis.wasserstein.MOST_SAMPLES", 100)
    rising = np.linspace(0, 1, 5000)[:, None]
    assert wasserstein(rising, rising + 1e-6) == pytest.approx(1e-6, rel=1e-6)
    assert wasserstein(rising, 2 * rising) == pytest.approx(0.5, abs=0.1)


def test_the_distance_does_not_depend_on_the_internals_of_pot(monkeypatch):
    a, b = np.random.default_rng(0).normal(size=(2, 30, 2))
    expected = wasserstein(a, b)
    monkeypatch.delattr("ot.lp.emd_wrap.emd_c")
    assert wasserstein(a, b) == pytest.approx(expected, rel=1e-12)
