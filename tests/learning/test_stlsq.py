"""Sparse regression and triangular factors, against NumPy and PySINDy."""

import itertools

import needs
import numpy as np
import pytest

from dynsc_hpc.surrogates.sindy.stlsq import sparse_fits
from dynsc_hpc.surrogates.sindy.triangular import fold, pool, residuals, shrink


def factor(matrix, pieces=1):
    folded = np.zeros((matrix.shape[1],) * 2)
    for rows in np.array_split(matrix, pieces):
        fold(folded, rows.T.copy())
    return folded


def monomials(states, degree):
    products = [c for n in range(degree + 1) for c in itertools.combinations_with_replacement(range(3), n)]
    return np.column_stack([states[:, list(c)].prod(axis=1) for c in products]), np.array([len(c) for c in products])


def fit(library, degrees, targets):
    data, held = np.column_stack([library, targets]), np.arange(len(library)) % 5 == 0
    return sparse_fits(factor(data[~held], 3)[None], factor(data[held])[None], degrees)[0][0]


def rossler(states):
    x, y, z = states.T
    return np.column_stack([-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)])


@pytest.fixture
def states():
    return np.random.default_rng(0).uniform(-3, 3, (400, 3))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_agrees_with_pysindy(states, noise):
    pysindy = needs.peer("pysindy")
    rates = rossler(states) + noise * np.random.default_rng(1).normal(size=states.shape)
    peer = pysindy.SINDy(pysindy.STLSQ(threshold=0.05, alpha=0), pysindy.PolynomialLibrary(4))
    peer.fit(states, t=1.0, x_dot=rates)
    ours = fit(*monomials(states, 4), rates)
    assert np.array_equal(ours != 0, peer.coefficients() != 0)
    np.testing.assert_allclose(ours, peer.coefficients(), rtol=1e-11)


def test_a_small_true_term_survives_at_any_scale(states):
    library, degrees = monomials(states * [1e-6, 1, 1e6], 3)
    wanted = np.zeros((1, len(degrees)))
    wanted[0, [1, 19]] = 1e6, 1e-27  # the second has a share of 1e-8
    np.testing.assert_allclose(fit(library, degrees, library @ wanted.T), wanted, rtol=1e-6)


def test_factors_keep_the_least_squares_problem_through_folding_and_pooling():
    data = np.random.default_rng(2).normal(size=(4, 30, 6))
    factors = np.array([factor(each, 7) for each in data])
    pooled = pool(factors, np.array([0, -1, 0, 1]), 2)
    np.testing.assert_allclose(pooled[0].T @ pooled[0], data[0].T @ data[0] + data[2].T @ data[2], atol=1e-12)
    guess = np.random.default_rng(3).normal(size=(4, 2, 4))
    wanted = np.linalg.norm(data[:, :, :4] @ guess.swapaxes(1, 2) - data[:, :, 4:], axis=1)
    np.testing.assert_allclose(residuals(factors, guess), wanted)


def test_shrinking_is_ridge_regression_about_the_prior():
    data, prior, penalty = np.random.default_rng(4).normal(size=(20, 4)), np.array([1.0, -2, 3]), np.array([0.5, 2, 9])
    wanted = np.linalg.lstsq(np.vstack([data[:, :3], np.diag(penalty)]), np.r_[data[:, 3], penalty * prior], rcond=None)
    np.testing.assert_allclose(shrink(factor(data)[None], prior[None, None], penalty[None])[0, 0], wanted[0])
