"""Every tangent against central differences of the rates. None of this needs PETSc."""

import sys

import numpy as np
import pytest
from implicit_cases import beam, built, ode
from studies import INPUT, gap

import dynsc_hpc
from dynsc_hpc.equations.formula_derivatives import derivatives
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.operations import FUNCTIONS


def miss(model, dynamics, width, size):
    """Between the tangent times a random direction and the rates' slope along it, in all lanes but the first."""
    random, pattern = np.random.default_rng(2), model.pattern
    shape = (model.local, len(model.components), width)
    state, direction = random.uniform(-size, size, (2, *shape))

    def rates(step):
        moved, out = zeros(*shape), zeros(*shape)
        moved[...] = state + step * direction
        dynamics.rates(moved, out)
        return out[..., 1:]

    tangent = dynamics.tangent(state, slice(1, width))
    products = np.einsum("leik,ekl->eil", tangent, direction[pattern.columns, :, 1:])
    return gap(np.add.reduceat(products, pattern.first[:-1]), (rates(1e-5) - rates(-1e-5)) / 2e-5)


def study(name, folder):
    if name == "beam":
        return beam(folder), {"time.scheme": "verlet"}
    return INPUT / f"{name}.toml", {"time.scheme": "rk4"}


@pytest.mark.parametrize(
    ("name", "size", "allowed"),
    [("beam", 0.15, 1e-8), ("lorenz", 10, 1e-8), ("bar_impact", 0.02, 1e-8), ("stiff_diffusion", 4, 1e-6)],
)
def test_exact_tangents(tmp_path, name, size, allowed):
    with built(*study(name, tmp_path)) as setup:
        assert miss(setup.model, setup.model.dynamics(setup.everything[:VECTOR]), VECTOR, size) < allowed


@pytest.mark.parametrize(("name", "keys"), [("beam", {}), ("stiff_diffusion", {"learning.terms": ["sin(u)"]})])
def test_learned_tangents(tmp_path, name, keys):
    path, explicit = study(name, tmp_path)
    with built(path, explicit | keys) as setup:
        library, random = setup.library, np.random.default_rng(3)
        make = library.compile(random.uniform(1, 2, (2, setup.model.owned, library.targets, len(library.names))))
        assert miss(setup.model, make(random.uniform(size=(2, 8)), setup.everything[:8]), 8, 1) < 1e-8


def test_a_users_ode_has_its_tangent_the_right_way_round(tmp_path):
    code = "def rates(x, p): return [p['a'] * x[1] ** 2, np.sin(x[0]) - 3 * x[1]]"
    with built(ode(tmp_path, code, {"a": [1, 2]}, {"initial": [1, 0]}, {"step": 1, "steps": 1})) as setup:
        assert miss(setup.model, setup.model.dynamics(setup.everything[:4]), 4, 1) < 1e-6


_CALLS = [
    f"{name}({', '.join(['0.7 * x', 'x * x'][: function.arity])})"
    for name, function in FUNCTIONS.items()
    if function.source
]


@pytest.mark.parametrize("text", [*_CALLS, "1 / (2 - x)", "3 * x % (x * x)", "x > 0.5 && !(x == 1) ? -x^3 : 2^x"])
def test_each_function_of_a_users_term_is_differentiated(text):
    term, x = Expression(text), np.array([0.31, 0.83])
    slope = derivatives(term.renamed({"x": "x0"}), {"x0": x}, {}).get("x0", 0.0)
    assert slope == pytest.approx((term({"x": x + 1e-6}) - term({"x": x - 1e-6})) / 2e-6, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("command", ["check", "run"])
def test_without_petsc_its_options_say_how_to_install_it(tmp_path, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    folder = [tmp_path / "out"] * (command == "run")
    with pytest.raises(dynsc_hpc.InputError, match=r"petsc_options: these need PETSc.*pip install petsc petsc4py"):
        getattr(dynsc_hpc, command)(INPUT / "slow_tension.toml", *folder, {"time.petsc_options": "-pc_type gamg"})
    assert not any(tmp_path.iterdir())
