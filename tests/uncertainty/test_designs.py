import numpy as np
import pytest

from dynsc_hpc.uncertainty import designs


@pytest.mark.parametrize("design", [designs.latin_hypercube, designs.off_centre, designs.sobol])
def test_each_stratum_holds_one_point(design):
    strata = np.sort((design(64, 5, 1) * 64).astype(int), axis=0)
    assert (strata == np.arange(64)[:, None]).all()
    assert not np.array_equal(design(64, 5, 1), design(64, 5, 2))


def test_scrambling_keeps_sobols_net():
    x, y = designs.sobol(256, 2, 3).T
    for columns in 2 ** np.arange(9):
        assert (np.histogram2d(x, y, [columns, 256 // columns], [[0, 1], [0, 1]])[0] == 1).all()


@pytest.mark.parametrize("design", [designs.random, designs.sobol])
def test_a_larger_count_only_appends(design):
    np.testing.assert_array_equal(design(100, 3, 1)[:7], design(7, 3, 1))
