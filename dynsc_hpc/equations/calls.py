"""The ways to call a user's function at many points: all at once, run by run, or point by point."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, repeat
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.equations.call_inputs import CallInputs
from dynsc_hpc.equations.signatures import Signature
from dynsc_hpc.equations.user_functions import UserFunction, WrongForm
from dynsc_hpc.errors import RunError
from dynsc_hpc.long_work import LongWork

Faults: TypeAlias = dict[int, str]
"""Why the function gave no rates, for each run where that is known."""

_OUTSIDE_ITS_DOMAIN = (ArithmeticError, ValueError, IndexError, AssertionError)
_MUTABLE = (list, np.ndarray)
_REAL = (int, float, np.float64)
_COMPLEX = "complex numbers. The rates must be real: make the real and the imaginary part two states"


def call_at_once(function: UserFunction, signature: Signature, points: CallInputs, out: Floats) -> Faults:
    """One call with whole arrays. The function gets copies, since it may write to its arguments."""
    time = points.time.copy() if isinstance(points.time, np.ndarray) else points.time
    leading = signature.ordered(time, [state.copy() for state in points.states])
    further = signature.arguments({name: value.copy() for name, value in points.values.items()})
    call = signature.positional(function.callable)
    try:
        with np.errstate(all="ignore"):  # a run that blows up is reported once, by its parameters
            rows = call(*leading, *further)
    except Exception as error:
        raise function.failure(error) from None
    if isinstance(rows, np.ndarray) and signature.one_run and len(out) == 1 and rows.shape == out.shape[1:]:
        rows = (rows,)
    _store_rows(function.label, rows, out)
    return {}


def _store_rows(label: str, rows: Any, out: Floats) -> None:
    if type(rows) is np.ndarray and rows.shape == out.shape and rows.dtype == out.dtype:
        out[...] = rows
        return
    try:
        if (type(rows) is not tuple and isinstance(rows, Mapping | str)) or len(rows) != len(out):
            raise ValueError
        for index, row in enumerate(rows):
            if row is None:
                raise ValueError
            if row.dtype.kind == "c" if type(row) is np.ndarray else type(row) not in _REAL and np.iscomplexobj(row):
                raise RunError(f"{label} returned {_COMPLEX}.")
            out[index] = row
    except (TypeError, ValueError):
        raise WrongForm(
            f"{label} returned {_describe(rows)}. Return real numbers in the shape of x, {out.shape}, "
            f"or a sequence of its {len(out)} rows."
        ) from None


def _describe(rows: Any) -> str:
    if isinstance(rows, list | tuple) and rows:
        return f"{len(rows)} rows of shapes {[np.shape(np.array(row, object)) for row in rows]}"
    return f"{type(rows).__name__} of shape {np.shape(rows)}"


def call_by_run(function: UserFunction, signature: Signature, points: CallInputs, out: Floats) -> Faults:
    """One call for each run, with arrays of that run alone and a plain number for its time."""
    for run, time in enumerate(np.broadcast_to(points.time, points.shape[-1]).tolist()):
        call_at_once(function, signature, points.runs(np.array([run]))._replace(time=time), out[..., run : run + 1])
    return {}


def call_by_point(function: UserFunction, signature: Signature, points: CallInputs, out: Floats) -> Faults:
    """One call for each node of each run, as SciPy makes it. A point outside the function's domain gets NaN."""
    size, runs = points.shape[0], points.shape[-1]
    points = points.as_runs() if points.on_graph else points
    finite: Any = np.isfinite(points.states[0]).reshape(size, -1).all(axis=0)
    called = np.flatnonzero(finite)
    points = points if len(called) == len(finite) else points.runs(called)
    rows, errors = _call_each(function, signature, points)
    rates = np.full((size, len(finite)), np.nan)
    if rows:
        table = _as_table(function.label, rows, size)
        if np.iscomplexobj(table):
            unreal = (table.imag != 0).any(axis=1)
            errors |= dict.fromkeys(np.flatnonzero(unreal).tolist(), f"it returned {_COMPLEX}")
            table = np.where(unreal[:, None], np.nan, table.real)
        rates[:, called] = table.T
    out[...] = rates.reshape(out.shape)
    return {int(called[index]) % runs: cause for index, cause in errors.items()}


def _call_each(function: UserFunction, signature: Signature, points: CallInputs) -> tuple[list[Any], dict[int, str]]:
    count, on_graph = points.shape[-1], points.on_graph

    def by_point(array: Floats) -> Any:
        array = array[..., 0, :] if on_graph and array.ndim > 1 else array
        array = array if array.shape[-1] == count else np.broadcast_to(array, (*array.shape[:-1], count))
        return array.tolist() if array.ndim == 1 else array.transpose(-1, *range(array.ndim - 1)).copy()

    times = points.time.tolist() if isinstance(points.time, np.ndarray) else repeat(float(points.time), count)
    values = {name: by_point(value) for name, value in points.values.items()}
    leading = signature.ordered(times, [by_point(state) for state in points.states])
    results = map(signature.positional(function.callable), *leading, *signature.arguments_by_point(values, count))
    rows: list[Any] = []
    errors: dict[int, str] = {}
    with np.errstate(all="ignore"), LongWork("calling the model"):
        while len(rows) < count:
            try:
                for row in results:  # a function may fill and return the same list or array at every call
                    rows.append(row.copy() if isinstance(row, _MUTABLE) else row)
                if len(rows) < count:
                    raise RuntimeError("StopIteration was raised")
            except Exception as error:
                if not (isinstance(error, _OUTSIDE_ITS_DOMAIN) or "complex" in str(error)):
                    raise function.failure(error) from None
                errors[len(rows)] = function.explain(error)
                rows.append((np.nan,) * points.shape[0])
    return rows, errors


def _as_table(label: str, rows: list[Any], size: int) -> Any:
    """What the calls returned, as (points, states), perhaps complex."""
    try:
        flat = isinstance(rows[0], list | tuple) and set(map(len, rows)) == {size}  # quicker to convert than nested
        table = np.array(list(chain.from_iterable(rows)) if flat else rows)
        if table.dtype.kind in "fiubc" and table.size == len(rows) * size:
            return table.reshape(len(rows), size)
    except (TypeError, ValueError):
        pass  # some rows hold arrays of one number
    return np.array([_as_row(label, row, size) for row in rows])


def _as_row(label: str, row: Any, size: int) -> Any:
    try:
        numbers = np.concatenate([np.ravel(each) for each in (row if isinstance(row, list | tuple) else [row])])
        if numbers.dtype.kind in "fiubc" and len(numbers) == size:
            return numbers
    except ValueError:
        pass
    got = f"{len(row)} values" if isinstance(row, list | tuple) and len(row) != size else _describe(row)
    raise WrongForm(f"{label} returned {got}. Return one real number for each of the {size} states in model.initial.")
