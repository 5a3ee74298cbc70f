"""Long formulas, on a tape or in a vector kernel, against NumPy."""

from functools import reduce

import numpy as np
import pytest

from dynsc_hpc.equations.formula import RateFormula
from dynsc_hpc.equations.formula_tape import TapedRates, TapedSteps
from dynsc_hpc.equations.formula_vectors import MeshVectorRates
from dynsc_hpc.kernels.memory import LANES, aligned, zeros
from dynsc_hpc.stepping.schemes.rk4 import RK4
from dynsc_hpc.study.syntax import make_node

pytestmark = pytest.mark.slow
RANDOM = np.random.default_rng(5)
WIDTH = 5 * LANES
ONE_NODE = np.array([[0, 1, 0]], np.int32)


def test_forty_equations_in_whole_steps():
    texts = [f"(x{(i + 1) % 40} - x{(i - 2) % 40}) * x{(i - 1) % 40} + -x{i} * c1 + c0" for i in range(40)]
    state, constants = aligned(RANDOM.normal(size=(1, 40, WIDTH))), aligned(RANDOM.uniform(1, 8, (1, 2, WIDTH)))
    x, (force, damping), h = state[0].copy(), constants[0], 0.01

    def rates(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - damping * x + force

    for _ in range(5):
        k2 = rates(x + h / 2 * (k1 := rates(x)))
        k3 = rates(x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3))
    TapedSteps(RateFormula.parsed(*texts), 2, RK4.tableau).runge_kutta(state, constants, h, 5)
    np.testing.assert_allclose(state[0], x, atol=1e-13)


def test_a_sum_far_deeper_than_python_can_parse():
    terms = [make_node("*", f"c{m}", "x0") for m in range(3000)]
    formula = RateFormula((reduce(lambda total, term: make_node("+", total, term), terms),))
    state, out, constants = aligned(RANDOM.random((1, 1, WIDTH))), zeros(1, 1, WIDTH), RANDOM.random((1, 3000, WIDTH))
    TapedRates(formula, 3000).rates(ONE_NODE, state, out, aligned(constants))
    np.testing.assert_allclose(out[0, 0], constants[0].sum(axis=0) * state[0, 0], rtol=1e-13)


def test_functions_neighbours_and_constants_that_differ_by_node():
    formula = RateFormula.parsed("c0 * d1_1 - sin(x0) / (2 + d0_0^2) + (x1 < 0.5 ? c1 : 3)", "x0")
    state, out, constants = aligned(RANDOM.random((6, 2, WIDTH))), zeros(6, 2, WIDTH), RANDOM.random((2, 2, WIDTH))
    stretches = np.array([[1, 3, 0, -1, 1], [4, 1, 1, -1, 1]], np.int32)
    TapedRates(formula, 2).rates(stretches, state, out, aligned(constants))
    (u, v), (a, b) = state.swapaxes(0, 1), constants[[0, 0, 0, 1]].swapaxes(0, 1)
    truth = a * (v[2:] - v[1:5]) - np.sin(u[1:5]) / (2 + (u[:4] - u[1:5]) ** 2) + np.where(v[1:5] < 0.5, b, 3)
    np.testing.assert_allclose(out[1:5], np.stack([truth, u[1:5]], axis=1), atol=1e-14)
    assert not out[[0, 5]].any()


def test_a_vector_kernel_reads_neighbours_on_both_sides():
    formula = RateFormula.parsed("c0 * d1_1 - x0 * d0_0 + c1", "0")
    state, out, constants = aligned(RANDOM.random((6, 2, WIDTH))), zeros(6, 2, WIDTH), RANDOM.random((2, 2, WIDTH))
    stretches = np.array([[1, 3, 0, -1, 1], [4, 1, 1, -1, 1]], np.int32)
    MeshVectorRates(formula, 2, WIDTH, 2).rates(stretches, state, out, aligned(constants))
    (u, v), (a, b) = state.swapaxes(0, 1), constants[[0, 0, 0, 1]].swapaxes(0, 1)
    np.testing.assert_allclose(out[1:5, 0], a * (v[2:] - v[1:5]) - u[1:5] * (u[:4] - u[1:5]) + b, atol=1e-14)
    assert not (out[[0, 5]].any() or out[:, 1].any())
