import contextlib
import math
import pickle

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.operations import FUNCTIONS

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)
VALUES = {"x": 3.0, "t": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*x - 4/8", 6.5),
        ("8 - x - 1", 4),
        ("12 / x / 2", 2),
        ("-x^2", -9),
        ("-2**2", -4),
        ("2^x^2", 512),
        ("2^-1*x", 1.5),
        ("-7 % x", -1),
        ("1.0D+2 + .5e1", 105),
        ("t < 0.25 ? 1 : t < 1 ? 2 : 3", 2),
        ("x > 1 || x > 2 && t > 1", 1),
        ("x > 1 & !(t >= 0.5)", 0),
        ("(x > 1) + (x != 2)", 2),
        ("SIN(PI*t)", 1),
        ("round(2.5) + round(-t)", 2),
        ("max(x, 4) + min(x, 4) + pow(x, 2)", 16),
        ("erf(t) + atan2(t, x)", math.erf(0.5) + math.atan2(0.5, 3)),
    ],
)
def test_values(text, value):
    assert Expression(text)(VALUES) == pytest.approx(value, rel=1e-15)


@pytest.mark.filterwarnings("error")
def test_arrays_broadcast_with_no_warning():
    result = Expression("x > 0 ? log(x) / t : 0")({"x": [[0], [math.e]], "t": [1, 2, 0]})
    np.testing.assert_allclose(result, [[0, 0, 0], [1, 0.5, np.inf]])


def test_an_expression_is_a_value():
    expression = Expression("2*k + tau")
    assert (expression.names, expression.constant) == ({"k", "tau"}, None)
    assert Expression("2*pi").constant == math.tau
    assert pickle.loads(pickle.dumps(expression)) == Expression("(2 * k) + tau")
    with pytest.raises(AttributeError):
        expression.text = "1"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sine(x)", "Did you mean 'sin'"),
        ("x.real", "expected an operator"),
        ("open('a')", "no function 'open'"),
        ("2 x", "expected an operator"),
        ("(x", r"expected '\)'"),
        ("x ? 1", "expected ':'"),
        ("0 < x < 1", "chained"),
        ("min(x)", "takes 2"),
        ("", "it ends"),
        ("(" * 4000 + "1" + ")" * 4000, "4,000 brackets.*limit of 100"),
        ("-" * 5000 + "x", "limit of 100"),
        ("x+" * 4000 + "x", "limit of 100"),
        ("x" * 20_000, "20,000 characters"),
    ],
    ids=lambda text: text[:12],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


def test_source_compiles_with_every_function():
    calls = [f"{name}({', '.join('tx'[: f.arity])})" for name, f in FUNCTIONS.items() if f.source]
    expression = Expression(" + ".join(calls) + " + (x > 1 && !(t == 2) ? -x % 2 : 1/t)")
    compiled = numba.njit(eval(f"lambda a, b: {expression.source({'x': 'a', 't': 'b'})}", {"np": np}))
    assert compiled(3.0, 0.5) == pytest.approx(expression(VALUES), rel=1e-14)


def test_the_deepest_expression_is_still_python():
    source = Expression("!" * 99 + "x").source({"x": "a"})
    assert eval(source, {"a": 3.0}) == 0


def joined(operators):
    def extend(inner):
        pairs = st.tuples(inner, st.sampled_from(operators), inner).map(" ".join)
        return pairs | inner.map("({})".format) | inner.map("-{}".format) | inner.map("abs({})".format)

    return st.recursive(st.sampled_from(["x", "t", "2.0", "1e-3"]), extend, max_leaves=10)


@SEEDED
@given(joined(["+", "-", "*", "/", "**"]))
def test_arithmetic_groups_as_in_python(text):
    scalars = {"x": np.float64(3), "t": np.float64(0.5), "a": np.float64(2), "b": np.float64(1e-3)}
    with np.errstate(all="ignore"):
        expected = eval(text.replace("2.0", "a").replace("1e-3", "b"), scalars)
    np.testing.assert_allclose(Expression(text)(VALUES), expected, rtol=1e-9)


@SEEDED
@given(joined(["+", "-", "*", "==", "!=", "&&", "||", "? x < t :"]))
def test_source_and_deck_forms_keep_the_value(text):
    expression = Expression(text)
    assert eval(expression.source({"x": "x", "t": "t"}), {"np": np, **VALUES}) == expression(VALUES)
    assert Expression(expression.for_deck({"x": 3.0}))({"t": 0.5}) == expression(VALUES)


@SEEDED
@given(st.text("xt019.eD+-*/^%()?:<>=!&|, ", max_size=12) | st.text(max_size=12))
def test_any_text_is_evaluated_or_refused(text):
    with contextlib.suppress(InputError):
        assert Expression(text)(VALUES).dtype == np.float64
