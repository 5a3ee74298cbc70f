"""The forms of a user's function: that each is called as its author meant, and that a faulty one is refused."""

from contextlib import contextmanager

import numpy as np
import pytest
from studies import ode

import dynsc_hpc
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import world
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.model_types import make_domain, make_model

RANDOM = np.random.default_rng(3)
TIME, (A, B), (U, V) = RANDOM.uniform(0, 1, 40), RANDOM.uniform(1, 2, (2, 40)), RANDOM.uniform(-2, 2, (2, 40))
BATCH = Batch(("a", "b"), np.column_stack([A, B]))
RING = """
def graph():
    i = np.arange(12)
    return i / 12, np.stack([(i - 1) % 12, (i + 1) % 12], axis=1), {"w": 1.0 + np.arange(24).reshape(12, 2)}
"""
STENCIL = {"type": "stencil", "graph": "model.py:graph"}


def study_of(folder, code, initial=(1, 0.5), **tables):
    return ode(folder, "import math\n" + code, {"a": [1, 2], "b": [1, 2]}, list(initial), 0.01, 100, **tables)


@contextmanager
def opened(path):
    study = load_study(path)
    model = make_model(study, make_domain(study, BATCH).cut(1)(0), world().alone())
    model.check(BATCH), model.check_exact(BATCH)
    yield model
    model.close()


def rates_of(model, state, active=None):
    dynamics, out = model.dynamics(BATCH), np.zeros(state.shape)
    dynamics.set_time(TIME, active)
    dynamics.rates(state.copy(), out)
    return dynamics, out


@pytest.mark.parametrize(
    ("header", "prelude"),
    [
        ("t, y, a, b", "pass"),
        ("y, t, b, a", "pass"),
        ("time, y, *, b, a", "t = time"),
        ("t, y, a, c=3, b=0", "assert c == 3"),
        ("t, y, p", "a, b = p"),
        ("t, y, p", "a, b = p['a'], p.b"),
        ("y, t, args", "a, b = args[0], (2 * args)[1] / 2"),
        ("t, y, *p", "a, b = p"),
        ("t, y, a, **rest", "b = rest['b']"),
    ],
)
@pytest.mark.parametrize("library", ["math", "np"])
def test_each_way_to_take_the_parameters(tmp_path, header, prelude, library):
    code = f"def rates({header}):\n    {prelude}\n    return [a * {library}.sin(y[1]) + t, y[0] / b]\n"
    with opened(study_of(tmp_path, code)) as model:
        dynamics, out = rates_of(model, np.array([[U, V]]))
    assert dynamics.reads_time
    np.testing.assert_allclose(out[0], [A * np.sin(V) + TIME, U / B], rtol=1e-13)


@pytest.mark.parametrize(
    ("body", "truth"),
    [
        ("return y / np.sum(y)", [U / (U + V), V / (U + V)]),
        ("return y * min(1, np.linalg.norm(y))", np.array([U, V]) * np.minimum(1, np.hypot(U, V))),
        ("return -y if np.any(y < 0) else y", np.where((U < 0) | (V < 0), -1, 1) * np.array([U, V])),
        ("return np.array([2, 3]) * y", [2 * U, 3 * V]),
        ("return [1 if y[0] > 0 else 0, a if t < 0.5 else b]", [U > 0, np.where(TIME < 0.5, A, B)]),
        ("KEPT[:] = y[::-1]; return KEPT", [V, U]),
        ("y *= a; a += 1; return y", [A * U, A * V]),
    ],
)
def test_a_function_of_one_run_is_never_misread_as_one_of_many(tmp_path, body, truth):
    with opened(study_of(tmp_path, f"KEPT = np.zeros(2)\ndef rates(t, y, a, b):\n    {body}\n")) as model:
        for _ in range(2):
            np.testing.assert_allclose(rates_of(model, np.array([[U, V]]))[1][0], truth, rtol=1e-13)


def test_a_branch_on_time_hides_nothing_when_all_lanes_share_a_time(tmp_path):
    with opened(
        study_of(tmp_path, "def rates(t, y, a, b):\n    return a * b * y if t < 0.5 else y / y.sum()\n")
    ) as model:
        dynamics, out = model.dynamics(BATCH), np.zeros((1, 2, 40))
        dynamics.set_time(0.75)
        dynamics.rates(np.array([[U, V]]), out)
    np.testing.assert_allclose(out[0, 0], U / (U + V))


def test_whole_arrays_are_used_where_they_are_safe_and_else_only_active_lanes_are_called(tmp_path):
    for library, calls in (("np", 1), ("math", 30)):
        code = f"SEEN = []\ndef rates(t, y, a, b):\n    SEEN.append(1)\n    return {library}.exp(y[0]), a * b\n"
        with opened(study_of(tmp_path, code)) as model:
            seen, before = model.rates.function.callable.__globals__["SEEN"], model.calls
            seen.clear()
            dynamics, out = rates_of(model, np.array([[U, V]]), np.arange(40) < 30)
            assert (len(seen), model.calls - before) == (calls, 40 if calls == 1 else 30)
        assert not dynamics.reads_time
        np.testing.assert_allclose(out[0, 0, :30], np.exp(U[:30]))


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("math.sqrt(y[0])", "line 4, ValueError"),
        ("1 / max(float(y[0]), 0)", "ZeroDivisionError"),
        ("math.exp(-1e9 * y[0])", "OverflowError"),
        ("float(y[0]) ** 0.5", "complex"),
    ],
)
def test_a_lane_outside_the_domain_is_nan_with_its_cause(tmp_path, term, cause):
    with opened(study_of(tmp_path, f"def rates(t, y, a, b):\n    return [{term}, a * b]\n")) as model:
        dynamics, out = rates_of(model, np.array([[U, V]]))
    assert np.array_equal(np.isnan(out[0, 0]), U < 0)
    assert cause in dynamics.fault(int(U.argmin())) and not dynamics.fault(int(U.argmax()))


@pytest.mark.parametrize("wave", ["np.cos(t)", "math.cos(t)", "math.cos(t) * np.ones(x.shape[1])"])
def test_a_forcing_for_one_time_serves_lanes_with_their_own(tmp_path, wave):
    code = f"def rates(x, p):\n    return -x\ndef forcing(t, x, p):\n    return 0, p['a'] * x[0] * {wave}\n"
    with opened(study_of(tmp_path, code)) as model:
        out = np.zeros((1, 2, 40))
        model.external_loads(BATCH).add_forcing(TIME, np.array([[U, V]]), out)
    np.testing.assert_allclose(out[0], [0 * U, A * U * np.cos(TIME)], rtol=1e-13)


@pytest.mark.parametrize(
    ("header", "body"),
    [
        ("x, around, p", "(p['w'] * (around - x[:, None])).sum(axis=1) * p['a'] + p['x']"),
        ("x, around, p", "(p['w'] * (around - x[:, None])).sum(axis=1) * p['a'] + p['x'][:, :1]"),
        ("t, u, around, p", "(p['w'] * (around - u[:, None])).sum(axis=1) * p['a'] + p['x'] + t"),
        ("t, u, around, p", "(p['w'] * (around - u[:, None, :, :])).sum(axis=1) * p['a'] + p['x'] + t"),
        ("t, u, around, p", "(p['w'] * (around - u[:, None])).sum(axis=1) * p['a'] + p['x'] + math.fabs(t)"),
        ("u, t, around, a, b, w, x", "a * math.fsum(w * (around[0] - u[0])) + x + t"),
    ],
)
def test_a_stencil_in_each_form_on_its_graph_and_at_unrelated_points(tmp_path, header, body):
    path = study_of(tmp_path, f"{RING}def rates({header}):\n    return {body}\n", ["1 + x"], model=STENCIL)
    u, w, x = RANDOM.random((12, 40)), 1.0 + np.arange(24).reshape(12, 2), np.arange(12) / 12
    left, right = np.roll(u, 1, 0), np.roll(u, -1, 0)
    truth = A * (w[:, :1] * (left - u) + w[:, 1:] * (right - u)) + x[:, None] + TIME * ("t," in header)
    with opened(path) as model:
        np.testing.assert_allclose(rates_of(model, u[:, None])[1][:, 0], truth, atol=1e-12)
        at = np.arange(40) % 12, np.arange(40)
        values = {"a": A, "b": B, **{name: value[at[0]].T for name, value in model.node_values.items()}}
        found = model.call_rule(TIME, u[at][None], np.array([[left[at], right[at]]]), values)
        assert model.rule_is_local(BATCH)
    np.testing.assert_allclose(found[0], truth[at], atol=1e-12)


def test_a_parameter_that_is_changed_in_place_is_a_copy(tmp_path):
    with opened(study_of(tmp_path, "def rates(x, p):\n    k = p['a']; k /= 1000\n    return -k * x\n")) as model:
        dynamics, out = rates_of(model, np.array([[U, V]]))
        dynamics.rates(np.array([[U, V]]), out)
    np.testing.assert_allclose(out[0, 0], -A * U / 1000)


def test_a_rule_that_knows_nodes_by_their_place_is_not_local(tmp_path):
    code = f"{RING}def rates(x, around, p):\n    x[:, 0] = 0\n    return -x\n"
    with opened(study_of(tmp_path, code, ["1 + x"], model=STENCIL)) as model:
        assert not model.rule_is_local(BATCH)


def test_a_parameter_that_reaches_nothing_is_named(tmp_path, caplog):
    with opened(study_of(tmp_path, "def rates(t, y, a, B=1):\n    return a * B * y\n")):
        assert "no argument named b" in caplog.text


FORMS = r".*rates\(x, p\).*f\(t, y, a, b\).*f\(y, t, a, b\)"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def rates(x, p):\n    return x / np.sum(x)", r"mixes its runs.*axis=0"),
        ("def rates(x, p):\n    return -x * np.mean(p['a'])", "mixes its runs"),
        ("def rates(x, p):\n    return np.roll(x, 1)", "mixes its runs"),
        ("def rates(x, p):\n    return x\ndef forcing(t, x, p):\n    return x * np.max(x)", "forcing mixes its runs"),
        ("def rates(x, p):\n    return x + np.random.rand()", "different results"),
        ("N = [0]\ndef rates(t, y, a, b):\n    N[0] += 1\n    return y * N[0]", "different results"),
        ("def rates(x, p):\n    return 1j * x", "complex numbers"),
        ("def rates(t, y, a, b):\n    return 1j * y", "complex numbers"),
        ("def rates(t, y, a, b):\n    return [math.log(y[0] - 1), 0]", "initial state.*line 4, ValueError"),
        ("def rates(s, y, a, b):\n    return y", "missing 2" + FORMS),
        ("def rates(x, p):\n    return math.exp(x[0]), 0", "TypeError" + FORMS),
        ("def rates(t, y, a, bb):\n    return y", "'bb' is not in .parameters.. Did you mean 'b'" + FORMS),
        ("def rates(t, y, A):\n    return y", "'A' is not in"),
        ("def rates(t):\n    return 0", r"takes only \(t\)" + FORMS),
        ("def rates(t, y, a, b):\n    return [1, 2, 3]", "3 values.* 2 states"),
        ("def rates(t, y, a, b):\n    return 1.0", "returned float"),
        ("def rates(t, y, a, b):\n    y * 2", "returned NoneType"),
        ("def rates(t, y, p):\n    return y * p['c']", r"it reads p\['c'\]"),
        (RING + "def rates(x, around, p):\n    return x - x.mean(axis=1, keepdims=True)", "mixes its nodes"),
        (RING + "def rates(x, around, p):\n    return np.roll(x, 2, axis=1)", "mixes its nodes"),
    ],
)
def test_a_faulty_function_is_refused(tmp_path, code, message):
    path = study_of(tmp_path, code + "\n", model=STENCIL if "graph" in code else {})
    with pytest.raises(dynsc_hpc.InputError, match=rf"(?s)model\.py:.*{message}"):
        dynsc_hpc.check(path)


@pytest.mark.parametrize(
    ("gain", "warned"),
    [("np.any(x[0] < 0.5)", "0.02 times"), ("(x.max() > 5)", "10 times"), ("(x[0] < 0.5)", None)],
)
def test_a_test_of_all_runs_that_only_acts_later_is_named(tmp_path, caplog, gain, warned):
    code = f"import numpy as np\ndef rates(x, p):\n    return -p['k'] * x * (1 + {gain})"
    dynsc_hpc.check(ode(tmp_path, code, {"k": [1, 2]}, [1, 2], 0.01, 1000))
    assert (warned in caplog.text) if warned else "mixes" not in caplog.text
