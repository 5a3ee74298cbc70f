import numpy as np
import pytest
from scipy import stats

from dynsc_hpc.uncertainty.intervals import exceedance, quantiles

LEVELS = [0.05, 0.5, 0.95]


@pytest.mark.parametrize("n", [100, 512])
def test_intervals_cover_the_truth_95_times_in_100_and_not_always(n):
    values = np.random.default_rng(n).lognormal(size=(n, 4000))
    for level, (_, lower, upper) in zip(LEVELS, quantiles(values, LEVELS), strict=True):
        truth = stats.lognorm(1).ppf(level)
        assert 0.945 < np.mean((lower <= truth) & (truth <= upper)) < 0.99
        _, lower, upper = exceedance(values, truth)
        assert 0.945 < np.mean((lower <= 1 - level) & (1 - level <= upper)) < 0.99


def test_estimates_are_numpys_without_the_failed_samples():
    values = np.random.default_rng(0).normal(size=(50, 4, 3))
    values[3], values[5:9, 1] = np.nan, np.nan
    found = quantiles(values, [0, *LEVELS, 1])
    np.testing.assert_allclose(found[:, 0], np.nanquantile(values, [0, *LEVELS, 1], axis=0))
    column = values[:, 1, 2]
    np.testing.assert_array_equal(found[1:-1, :, 1, 2], quantiles(column[np.isfinite(column)], LEVELS))


def test_the_median_of_100_lies_between_ranks_40_and_61():
    assert quantiles(np.arange(1.0, 101), [0.5]).tolist() == [[50.5, 40, 61]]


@pytest.mark.parametrize(("level", "needed"), [(0.95, 72), (0.99, 368)])
def test_too_few_samples_leave_an_end_open(level, needed):
    assert quantiles(np.arange(needed - 1.0), [level])[0, 2] == np.inf
    assert quantiles(np.arange(needed - 1.0), [1 - level])[0, 1] == -np.inf
    assert quantiles(np.arange(needed + 0.0), [level])[0, 2] == needed - 1


@pytest.mark.parametrize("above", [0, 3, 20])
def test_exceedance_is_scipys_exact_binomial_interval(above):
    values = np.array([np.nan] + [2.0] * above + [1.0] * (20 - above))
    expected = [above / 20, *stats.binomtest(above, 20).proportion_ci(method="exact")]
    np.testing.assert_allclose(exceedance(values, 1.0), expected, atol=1e-10)


@pytest.mark.parametrize("values", [np.full((4, 2), np.nan), np.empty((0, 2))])
def test_nothing_is_known_without_samples(values):
    assert np.isnan(quantiles(values, LEVELS)).all()
    assert np.isnan(exceedance(values, 0.0)).all()
