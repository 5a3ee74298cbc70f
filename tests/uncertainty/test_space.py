import pickle
import sys

import numpy as np
import pytest
from launch import mpiexec
from scipy import special, stats

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.uncertainty.space import ParameterSpace
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

HALF_NORMAL = (2 / np.pi) ** 0.5
# How it is written; its mean, variance and box, each from a closed form.
DISTRIBUTIONS = [
    ("uniform = [2, 8]", 5, 3, (2, 8)),
    ("loguniform = [1, 100]", 99 / np.log(100), 9999 / np.log(1e4) - (99 / np.log(100)) ** 2, (1, 100)),
    ("normal = [1, 0.25]", 1, 0.0625, (0.25, 1.75)),
    ("lognormal = [1, 0.4]", np.exp(1.08), np.expm1(0.16) * np.exp(2.16), np.exp([-0.2, 2.2])),
    ("truncnormal = [1, 2, 1, 21]", 1 + 2 * HALF_NORMAL, 4 * (1 - HALF_NORMAL**2), (1, 21)),
    ("beta = [2, 3, 10, 15]", 12, 1, (10, 15)),
    ("triangular = [1, 2, 6]", 3, 21 / 18, (1, 6)),
    ('scipy = "expon", kwargs = { scale = 2 }', 2, 4, -2 * np.log(special.ndtr([3, -3]))),
    ('scipy = "gamma", args = [3], box = [0.5, 9]', 3, 3, (0.5, 9)),
]


@pytest.mark.parametrize(("written", "mean", "variance", "box"), DISTRIBUTIONS)
def test_each_distribution_has_its_moments_and_stays_linear(study_with, written, mean, variance, box):
    study = study_with(f"k = {{ {written} }}", '[samples]\ncount = 16384\nmethod = "sobol"')
    space = pickle.loads(pickle.dumps(ParameterSpace.of(study)))
    assert space.samples.mean() == pytest.approx(mean, rel=1e-3)
    assert space.samples.var() == pytest.approx(variance, rel=1e-2)
    np.testing.assert_allclose(space.box, [box])
    assert np.isfinite(space.from_unit(np.array([[0.0], [1.0]]))).all()
    grid = SparseGrid.of(study, space.box)
    assert len(grid.points) == 3
    np.testing.assert_allclose(grid.weights(space.samples) @ grid.points, space.samples, atol=1e-12)


def test_the_box_has_the_very_ends_that_were_written(study_with):
    study = study_with("a = { truncnormal = [0.7, 0.3, 0, 0.9] }", "b = { loguniform = [1e-20, 1e3] }")
    assert ParameterSpace.of(study).box.tolist() == [[0, 0.9], [1e-20, 1e3]]


@pytest.mark.parametrize(
    "written",
    ["uniform = [1, 1]", "normal = [1, 0]", "lognormal = [0, 0]", "triangular = [1, 1, 1]", "beta = [2, 2, 1, 1]"],
)
def test_a_constant_costs_no_run(study_with, written):
    study = study_with(f"c = {{ {written} }}", "k = { uniform = [0, 1] }", "[grid]\nlevel = 2")
    space = ParameterSpace.of(study)
    assert (space.samples[:, 0] == 1).all()
    assert SparseGrid.of(study, space.box).points[:, 0].tolist() == [1] * 5


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ('scipy = "gamma", args = [2], box = [0, 5]', "strictly between 0 and inf"),
        ("lognormal = [0, 400]", "strictly between 0 and inf"),
        ("normal = [0, 1], box = [1, 1]", "no width"),
    ],
)
def test_a_box_that_cannot_hold_a_grid_is_refused(study_with, written, cause):
    with pytest.raises(InputError, match=rf"study\.toml: parameters\.k.*{cause}"):
        ParameterSpace.of(study_with(f"k = {{ {written} }}"))


@pytest.mark.both_stacks
@pytest.mark.parametrize(
    ("method", "sixth"),
    [
        ("random", [0.7535131086748066, 0.09575724656254565]),
        ("lhs", [0.8793120795256926, 1.9367024706759142]),
        ("sobol", [0.40522800339385867, 0.7349946702771237]),
    ],
)
def test_a_seed_gives_the_same_samples_on_every_stack(study_with, method, sixth):
    study = study_with("a = { uniform = [0, 1] }", "b = { normal = [0, 1] }", f'[samples]\nmethod = "{method}"')
    np.testing.assert_allclose(ParameterSpace.of(study).samples[5], sixth, rtol=1e-13)


def test_correlation_ties_the_ranks_and_keeps_the_marginals(study_with):
    def samples(count):
        settings = f"[samples]\ncount = {count}\ncorrelation = [[1, -0.7], [-0.7, 1]]"
        return ParameterSpace.of(study_with("a = { uniform = [2, 4] }", "b = { lognormal = [0, 1] }", settings)).samples

    a, b = samples(20_000).T
    assert stats.spearmanr(a, b)[0] == pytest.approx(6 / np.pi * np.arcsin(-0.7 / 2), abs=0.01)
    assert min(stats.kstest((a - 2) / 2, "uniform").pvalue, stats.kstest(np.log(b), "norm").pvalue) > 0.01
    np.testing.assert_array_equal(samples(9), np.column_stack([a, b])[:9])


def test_a_table_gives_the_samples_the_missing_ranges_and_the_probes(study_with, tmp_path):
    (tmp_path / "s.csv").write_text("note,b,a\nx,0,1\ny,1,3\nz,0.3,1.7\nw,1.2,2.9\n")
    study = study_with("a = {}", "c = { uniform = [7, 7] }", "b = { uniform = [0, 1] }", '[samples]\nfile = "s.csv"')
    space = ParameterSpace.of(study)
    assert space.samples.tolist() == [[1, 7, 0], [3, 7, 1], [1.7, 7, 0.3], [2.9, 7, 1.2]]
    assert space.box.tolist() == [[1, 3], [7, 7], [0, 1]]
    assert "1 of 4 samples lie outside the grid's box (1 with b outside [0, 1])" in space.outside(space.box)
    assert space.outside(np.array([[1, 3], [7, 7], [0, 1.2]])) is None
    probes = space.typical(5)
    assert probes.shape == (5, 3)
    assert sorted(probes[:2].tolist()) == space.samples[2:].tolist()  # the other two rows are nodes


@pytest.mark.parametrize("count", [1, 2, 3, 4, 8])
def test_typical_points_are_clear_of_the_nodes(study_with, count):
    study = study_with("k = { uniform = [0, 1] }", "[grid]\nlevel = 2")
    space = ParameterSpace.of(study)
    assert np.abs(space.typical(count) - SparseGrid.of(study, space.box).points.T).min() > 0.005


def test_no_parameters_give_one_sample_with_weight_one(study_with):
    study = study_with()
    space = ParameterSpace.of(study)
    assert SparseGrid.of(study, space.box).weights(space.samples).tolist() == [[1.0]]
    assert (space.outside(space.box), space.typical(2).shape) == (None, (2, 0))


@pytest.mark.launches
def test_the_common_study_does_not_import_scipy_stats(study_with):
    script = (
        "import sys; from dynsc_hpc.uncertainty import sparse_grid, intervals, sensitivity, space;"
        "from dynsc_hpc.study.load import parse_study; from pathlib import Path;"
        "space.ParameterSpace.of(parse_study(sys.argv[1], Path('s.toml'))).typical(4);"
        "print('scipy.stats' in sys.modules)"
    )
    done = mpiexec(None, sys.executable, "-c", script, study_with("k = { uniform = [0, 1] }").to_toml())
    assert done.stdout == "False\n", done.stderr


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ("truncnormal = [1, 0.1, 0, inf]", stats.truncnorm(-10, np.inf, 1, 0.1)),
        ("truncnormal = [1, 0.1, 0, 1e6]", stats.truncnorm(-10, np.inf, 1, 0.1)),
        ('truncnormal = [0, 2, "-Inf", 0]', stats.truncnorm(-np.inf, 0, 0, 2)),
        ('scipy = "truncnorm", args = [3, inf]', stats.truncnorm(3, np.inf)),
    ],
)
def test_a_normal_that_is_cut_on_one_side_is_spanned_where_its_mass_is(study_with, written, law):
    study = study_with(f"k = {{ {written} }}")
    space = ParameterSpace.of(parse_study(study.to_toml(), study.source))
    np.testing.assert_allclose(law.cdf(space.box[0]), [0.00135, 0.99865], atol=1e-6)
    assert stats.kstest(space.samples[:, 0], law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "written",
    [
        "uniform = [0, inf]",
        "truncnormal = [inf, 1, 0, 1]",
        "normal = [0, 1], box = [0, inf]",
        'scipy = "norm", args = [0, inf]',
    ],
)
def test_nothing_else_may_be_infinite(study_with, written):
    with pytest.raises(InputError, match=r"parameters\.k.*(cannot be inf|do not suit)"):
        study_with(f"k = {{ {written} }}")
