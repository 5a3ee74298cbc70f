import json
import pickle

import needs
import numpy as np
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.uncertainty import levels
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

BOX = np.array([[26.6, 29.4], [-1.0, 3.0], [0.5, 0.75]])


def grid_of(tops, kind="smolyak", box=BOX):
    return SparseGrid(box[: len(tops)], levels.indices(kind, tops))


def inside(box, count):
    return np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (count, len(box)))


@pytest.mark.parametrize(
    ("kind", "tops"),
    [("smolyak", [4]), ("smolyak", [1, 1, 1]), ("smolyak", [4, 4]), ("smolyak", [3, 3, 3]), ("tensor", [2, 1, 3])],
)
def test_nodes_and_mean_weights_are_the_quadrature_of_chaospy(kind, tops):
    chaospy = needs.peer("chaospy")
    grid = grid_of(tops, kind)
    uniform = chaospy.J(*(chaospy.Uniform(*ends) for ends in grid.box))
    nodes, expected = chaospy.generate_quadrature(
        tops[0] if kind == "smolyak" else tops, uniform, "clenshaw_curtis", sparse=kind == "smolyak", growth=True
    )
    distances = np.abs(nodes.T[:, None] - grid.points).max(axis=2)
    assert distances.min(axis=0).max() < 1e-12
    assert distances.min(axis=1).max() < 1e-12
    gauss, gauss_weights = chaospy.generate_quadrature(9, uniform, "legendre")
    np.testing.assert_allclose(
        gauss_weights @ grid.weights(gauss.T), np.bincount(distances.argmin(axis=1), expected), atol=1e-12
    )


@pytest.mark.parametrize(
    "grid",
    [
        grid_of([7]),
        grid_of([4, 4, 4]),
        grid_of([4, 1, 2]),
        grid_of([2, 3], "tensor"),
        SparseGrid(BOX, [(0, 0, 0), (0, 0, 1), (0, 0, 2), (1, 0, 0), (0, 0, 3), (1, 0, 1), (1, 0, 2)]),
    ],
)
def test_every_polynomial_of_the_grids_space_is_reproduced(grid):
    def polynomials(points):
        angles = np.arccos(np.clip(2 * (points - grid.box[:, 0]) / np.ptp(grid.box, axis=1) - 1, -1, 1))
        return np.cos(angles[:, None] * degrees).prod(axis=2)

    degrees = np.unique(
        [d for index in grid.indices for d in np.ndindex(*(2**i + 1 if i else 1 for i in index))], axis=0
    )
    assert len(degrees) == len(grid.points)  # so these polynomials determine the weights
    points = inside(grid.box, 200)
    np.testing.assert_allclose(grid.weights(points) @ polynomials(grid.points), polynomials(points), atol=1e-11)
    np.testing.assert_array_equal(grid.weights(grid.points), np.eye(len(grid.points)))


def test_twenty_linear_parameters_need_41_runs_even_outside_the_box():
    box = np.tile([1.0, 2.0], (20, 1))
    grid, slopes, points = grid_of([1] * 20, box=box), np.arange(20.0), inside(box * [0.5, 1.5], 60_000)
    assert len(grid.points) == 41
    np.testing.assert_allclose(grid.weights(points) @ (grid.points @ slopes), points @ slopes, rtol=1e-13)


@pytest.mark.parametrize("ends", [(1e-20, 1e3), (1e-14, 1e-9), (0.1, 0.7), (3e11, 3e11 + 1e3)])
def test_ends_are_exact_and_lines_are_reproduced_at_any_scale(ends):
    grid = SparseGrid([ends], [(0,), (1,), (2,), (3,)])
    assert (grid.points.min(), grid.points.max()) == ends
    points = np.geomspace(*ends, 50)[:, None]
    np.testing.assert_allclose(grid.weights(points) @ grid.points, points, rtol=0, atol=2e-15 * ends[1])


def test_a_surplus_is_what_the_grid_before_it_missed():
    def function(points):
        return np.exp(np.sin(points).prod(axis=1))

    grid = grid_of([3, 3, 3])
    surpluses = grid.surpluses() @ function(grid.points)
    for count, index in enumerate(grid.indices[1:], start=1):
        before, new = SparseGrid(BOX, grid.indices[:count]), grid.points[grid.rows(index)]
        np.testing.assert_array_equal(before.points, grid.points[: grid.rows(index).start])
        missed = function(new) - before.weights(new) @ function(before.points)
        np.testing.assert_allclose(surpluses[grid.rows(index)], missed, atol=1e-14)


def test_no_parameters_give_one_node():
    grid = grid_of([])
    assert grid.points.shape == (1, 0)
    assert grid.weights(np.empty((2, 0))).tolist() == [[1.0], [1.0]]
    assert grid.surpluses().tolist() == [[1.0]]


def test_a_grid_survives_json_and_pickle_and_cannot_be_changed():
    grid = grid_of([2, 1, 2])
    assert SparseGrid(*json.loads(json.dumps([grid.box.tolist(), grid.indices]))) == grid != grid_of([2, 2, 2])
    assert pickle.loads(pickle.dumps(grid)) == grid
    with pytest.raises(ValueError, match="read-only"):
        grid.points[0] = 0


@pytest.mark.parametrize("indices", [[(0,), (2,)], [(1,), (0,)], [(0,), (0,)], [(0, 0)]])
def test_indices_must_be_downward_closed_and_in_order(indices):
    with pytest.raises(ValueError, match="the index"):
        SparseGrid([[0, 1]], indices)


@pytest.mark.parametrize("kind", ["smolyak", "tensor"])
@pytest.mark.parametrize("tops", [[0, 0], [3, 3, 3], [5, 0, 2], [4, 3, 2]])
def test_counting_agrees_with_building(kind, tops):
    assert levels.count_points(kind, tops) == len(np.unique(grid_of(tops, kind).points, axis=0))


def planned(study_with, count, *settings):
    study = study_with(*(f"p{i} = {{ uniform = [0, 1] }}" for i in range(count)), "[grid]", *settings)
    return SparseGrid.of(study, np.tile([0.0, 1.0], (count, 1)))


@pytest.mark.parametrize(
    ("settings", "runs"),
    [
        (["level = 2"], 13),
        (["level = { p0 = 3 }"], 11),
        (["level = { p0 = 3, p1 = 0 }"], 9),
        (["level = { p0 = 2 }", 'kind = "tensor"'], 15),
        (["level = 3", 'kind = "tensor"', "tolerance = 1e-8"], 5),
    ],
)
def test_a_study_gets_the_grid_that_it_asks_for(study_with, settings, runs):
    assert len(planned(study_with, 2, *settings).points) == runs


@pytest.mark.parametrize(
    ("count", "settings", "message"),
    [
        (10, ["level = 7"], "652,065 points"),
        (10, ["level = 12"], "level 12 in 10 dimensions has 240,723,713 points.*limit is 20,000"),
        (20, ['kind = "tensor"'], f"{3**20:,} points"),
        (50, ["level = 30", 'kind = "tensor"'], r"3\.51e\+451 points"),
        (6, ["level = { p0 = 29, p1 = 23, p2 = 19, p3 = 17, p4 = 13, p5 = 30 }"], "too many points"),
        (3, ["tolerance = 1e-8", "max_runs = 6"], "max_runs is 6.*7 runs"),
    ],
)
def test_a_grid_past_a_limit_is_refused_with_its_size(study_with, count, settings, message):
    with pytest.raises(InputError, match=message):
        planned(study_with, count, *settings)
