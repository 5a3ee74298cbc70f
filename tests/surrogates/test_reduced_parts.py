"""The reduced surrogate's numerical parts, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import nnls

from dynsc_hpc.analysis.factored_moments import describe_product
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.study.solid_config import LoadConfig
from dynsc_hpc.surrogates.reduced.incremental_svd import IncrementalSVD
from dynsc_hpc.surrogates.reduced.nonnegative_least_squares import sparse_fit
from dynsc_hpc.surrogates.reduced.signals import TimeSignal
from dynsc_hpc.surrogates.reduced.timeline import StepInterval


class Dense:
    def __init__(self, columns):
        self.columns = columns

    def norms(self):
        return np.linalg.norm(self.columns, axis=1)

    def products(self, vector):
        return self.columns @ vector

    def take(self, chosen):
        return self.columns[chosen]


@pytest.mark.parametrize("seed", range(4))
def test_the_sparse_fit_ends_at_the_nonnegative_least_squares(seed):
    random = np.random.default_rng(seed)
    columns, target = random.normal(size=(70, 60)) + 0.3, random.normal(size=60) + 1
    chosen, weights = sparse_fit(Dense(columns), target, 0.0, lambda: None)
    assert (weights > 0).all()
    assert np.linalg.norm(weights @ columns[chosen] - target) == pytest.approx(nnls(columns.T, target)[1], rel=1e-4)


@pytest.mark.mpi
def test_the_sketch_keeps_the_leading_singular_values(team):
    random = np.random.default_rng(0)
    snapshots = (random.normal(size=(100, 30)) * 0.5 ** np.arange(30)) @ random.normal(size=(30, 50))
    mine = snapshots[:, team.share(50)]
    sketch = IncrementalSVD(team, mine.shape[1], 16, 24)
    sketch.add(mine)
    sketch.compress()
    sizes = np.sqrt(team.sum((sketch.rows**2).sum(axis=1)))
    np.testing.assert_allclose(sizes[:8], np.linalg.svd(snapshots)[1][:8], rtol=1e-5)
    assert np.abs(sketch.coordinates @ sketch.rows - mine).max() < 1e-4 * np.abs(snapshots).max()


@pytest.mark.parametrize(
    "text", ["a * x * sin(t)", "y * (cos(a*t) - 1) - z * sin(t) / (2 + x)", "-(x + t) * (t - a)", "a"]
)
def test_a_separated_value_is_the_value(text):
    keys = {"kind": "pressure", "sideset": "top", "value": text, "amplitude": [[0, 0], ["a", 2]]}
    config = LoadConfig.model_validate(keys)
    signal = TimeSignal(config, Batch(("a",), np.array([[0.5], [2.0]])))
    times, places = np.linspace(0, 3, 7), np.random.default_rng(0).random((5, 3))
    summed = (signal.factors(times)[:, :, None] * signal.profiles(places)).sum(axis=1)
    np.testing.assert_allclose(summed, signal.at(times, places), atol=1e-13)


def test_a_pulse_between_two_long_steps_keeps_its_impulse_and_its_time():
    segment = StepInterval(np.arange(0.0, 50, 10), np.arange(41.0))
    impulses = 10 * segment.averaged(1.0 * (segment.times == 13))
    assert impulses.sum() == pytest.approx(1) and impulses @ segment.nodes[1:-1] == pytest.approx(13)


def test_the_moments_of_a_product_are_those_of_its_rows():
    random = np.random.default_rng(0)
    amounts, shapes = 1e3 + random.normal(size=(13, 5)), random.normal(size=(5, 37))
    rows = amounts @ shapes
    wanted = rows.mean(axis=0), 13 * rows.var(axis=0), rows.min(axis=0), rows.max(axis=0)
    np.testing.assert_allclose(describe_product(amounts, shapes), wanted, rtol=1e-10)
