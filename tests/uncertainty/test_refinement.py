import numpy as np

from dynsc_hpc.uncertainty import levels
from dynsc_hpc.uncertainty.refinement import refine, unresolved
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid


def adapt(function, box, tolerance, max_runs):
    """The last grid, and whether it was cut short."""
    grid = SparseGrid(box, levels.indices("smolyak", [int(low < high) for low, high in box]))
    while True:
        values = np.column_stack(function(*grid.points.T))
        sizes = np.abs(grid.surpluses() @ values).max(axis=1) / np.abs(values).max()
        finer = refine(grid, sizes, tolerance, max_runs)
        if finer == grid:
            return grid, unresolved(grid, sizes, tolerance)
        np.testing.assert_array_equal(finer.points[: len(grid.points)], grid.points)
        grid = finer


def error(function, grid):
    points = np.random.default_rng(0).uniform(*grid.box.T, (100, len(grid.box)))
    found = grid.weights(points) @ np.column_stack(function(*grid.points.T))
    return np.abs(found - np.column_stack(function(*points.T))).max()


def test_a_product_is_found_within_the_13_runs_of_level_2():
    def coefficients(e1, e2):
        return e1, e1 * e2

    grid, cut_short = adapt(coefficients, [[0.95, 1.05]] * 2, 1e-10, 1000)
    assert len(grid.points) <= 13
    assert not cut_short
    assert error(coefficients, grid) < 1e-14


def test_runs_go_to_the_parameter_that_needs_them():
    def function(hard, linear, idle, constant):
        return [np.exp(2 * hard) + linear + constant]

    grid, cut_short = adapt(function, [[-1, 1], [0, 1], [0, 1], [2, 2]], 1e-9, 1000)
    assert np.max(grid.indices, axis=0).tolist() == [5, 2, 1, 0]
    assert not cut_short
    assert error(function, grid) < 1e-12


def test_a_short_budget_goes_to_the_largest_surplus_and_is_reported():
    grid, cut_short = adapt(lambda a, b: [1e-3 * np.exp(a) + np.exp(b)], [[0, 1]] * 2, 1e-9, 8)
    assert grid.indices[3:] == ((0, 2),)
    assert cut_short
