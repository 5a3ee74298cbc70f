import numpy as np
import pytest

from dynsc_hpc.uncertainty.sensitivity import SobolDesign
from dynsc_hpc.uncertainty.space import ParameterSpace


@pytest.fixture
def angles(study_with):
    return ParameterSpace.of(study_with(*(f"{name} = {{ uniform = [{-np.pi}, {np.pi}] }}" for name in "abc")))


def ishigami(points):
    a, b, c = points.T
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


@pytest.mark.parametrize("seed", range(5))
def test_ishigami_has_its_analytic_indices(angles, seed):
    design = SobolDesign(angles, 4096, seed)
    first, total = design.indices(design.sums(ishigami(design.points), 0.0), 1.0)
    a, b, ac = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    np.testing.assert_allclose(first, np.array([a, b, 0]) / (a + b + ac), atol=0.02)
    np.testing.assert_allclose(total, np.array([a + ac, b, ac]) / (a + b + ac), atol=0.02)


def test_an_additive_model_shares_its_variance_even_far_from_zero(study_with):
    study = study_with("a = { normal = [0, 2] }", "c = { uniform = [1e9, 1e9] }", "b = { uniform = [0, 6] }")
    design = SobolDesign(ParameterSpace.of(study), 4096, 1)
    assert (design.group, design.points.shape) == (4, (4 * 4096, 3))
    for indices in design.indices(design.sums(design.points.sum(axis=1), 1e9 - 100), 1e9):
        np.testing.assert_allclose(indices, [4 / 7, 0, 3 / 7], atol=0.005)


def test_sums_add_and_leave_out_failed_groups(angles):
    design, shift = SobolDesign(angles, 64, 1), np.array([3.0, 0.0])
    clean = np.column_stack([ishigami(design.points), design.points[:, 0]])
    failed = clean.copy()
    failed[1], failed[8] = np.nan, np.inf
    parts = [design.sums(part, shift) for part in np.split(failed, [0, 5, 100])]
    assert parts[0].shape == (design.terms, 2)
    np.testing.assert_allclose(sum(parts), design.sums(clean[10:], shift), atol=1e-11)


def test_no_variance_gives_zero_and_never_nan(angles):
    design = SobolDesign(angles, 64, 1)
    a = design.points[:, 0]
    values = np.column_stack([0 * a, 0 * a + 0.1, 1 + 1e-15 * a, 1e-17 * a, np.nan * a, 1e200 * a, 1e-9 * a])
    first, total = design.indices(design.sums(values, 0.0), 1.0)
    assert not first[:, :-1].any()
    assert not total[:, :-1].any()
    np.testing.assert_allclose(total[:, -1], [1, 0, 0], atol=0.1)


def test_no_parameters_give_no_indices(study_with):
    design = SobolDesign(ParameterSpace.of(study_with()), 4, 1)
    assert design.indices(design.sums(np.ones((len(design.points), 3)), 1.0), 1.0)[0].shape == (0, 3)


def test_correlated_parameters_are_refused(study_with):
    study = study_with(
        "a = { normal = [0, 1] }", "b = { normal = [0, 1] }", "[samples]\ncorrelation = [[1, 0.5], [0.5, 1]]"
    )
    with pytest.raises(ValueError, match="independent"):
        SobolDesign(ParameterSpace.of(study), 4, 1)
