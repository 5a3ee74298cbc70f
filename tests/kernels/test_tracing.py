"""Traced formulas: their values in a compiled kernel, their derivatives, and the cache of their code."""

import numpy as np
import pytest

from dynsc_hpc.kernels import machine_code
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.tracing import Term, differentiate, evaluate, exp, inverse_cube_root, log, sqrt, where
from dynsc_hpc.kernels.vector_code import VectorCode

X = np.geomspace(1e-3, 50, 6 * VECTOR)
FORMULAS = {
    "powers": (lambda x: x**3 - 2 / x + x**-2 + x**0.7, lambda x: x**3 - 2 / x + x**-2 + x**0.7),
    "functions": (lambda x: exp(-x) + log(x + 2) * sqrt(x), lambda x: np.exp(-x) + np.log(x + 2) * np.sqrt(x)),
    "cube root": (inverse_cube_root, lambda x: 1 / np.cbrt(x)),
    "choice": (lambda x: where(x > 1, sqrt(x - 1), abs(x - 2)), lambda x: np.where(x > 1, abs(x - 1) ** 0.5, 2 - x)),
}


def compiled(formula, x=X):
    code, out = VectorCode(("x", "out")), np.zeros_like(x)
    with code.loop(code.start, code.stop) as k:
        code.store(code["out"] + k * VECTOR, formula(code.load(code["x"] + k * VECTOR)))
    kernel = code.compile()
    kernel(0, len(x) // VECTOR, x=x, out=out)
    return out


@pytest.mark.parametrize(("traced", "plain"), FORMULAS.values(), ids=FORMULAS)
def test_a_formula_and_its_derivative(traced, plain):
    x = Term()
    assert compiled(traced) == pytest.approx(plain(X), rel=2e-15)
    assert evaluate([traced(x)], {x: X})[0] == pytest.approx(plain(X), rel=2e-15)
    slope = (plain(X * (1 + 1e-6)) - plain(X * (1 - 1e-6))) / (2e-6 * X)
    assert compiled(lambda x: differentiate([traced(x)], {x: 1.0})[0]) == pytest.approx(slope, rel=1e-6)


def test_the_cube_root_is_right_for_any_positive_number():
    x = np.geomspace(1e-300, 1e300, 4096)
    np.testing.assert_allclose(compiled(inverse_cube_root, x), 1 / np.cbrt(x), rtol=1e-15)


def test_a_branch_on_a_traced_value_is_refused():
    with pytest.raises(TypeError, match=r"tracing\.where"):
        max(Term(), 0.0)


def test_a_changed_formula_and_a_damaged_file_are_compiled_anew(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(machine_code, "_engine", machine_code._engine.__wrapped__)
    assert compiled(lambda x: 2 * x) == pytest.approx(2 * X)
    assert compiled(lambda x: 3 * x) == pytest.approx(3 * X)
    first, second = tmp_path.iterdir()
    whole = first.read_bytes(), second.read_bytes()
    first.write_bytes(whole[1])
    second.write_bytes(whole[1][:-40])
    assert compiled(lambda x: 2 * x) + compiled(lambda x: 3 * x) == pytest.approx(5 * X)
    assert (first.read_bytes(), second.read_bytes()) == whole
