"""A result as an xarray dataset."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.storage.result import Result


def to_xarray(result: Result, method: str | None, trajectories: bool) -> Any:
    """The answers of one `method`, by default the best. They are read into memory."""
    try:
        import xarray
    except ImportError:
        raise InputError("Result.to_xarray needs xarray. Install it with `pip install xarray`.") from None
    if not result.complete:
        raise InputError(f"{result.path} is not finished. Go on with `dynsc restart {result.path.parent}` first.")
    method = method or result.methods[0]
    if method not in result.methods:
        raise InputError(f"{result.path} holds no method '{method}'. {suggestion(method, result.methods)}")
    coordinates = {"time": result.times, "component": list(result.components), **_mesh(result)}
    by_sample = _by_sample(result, method)
    coordinates |= {"sample": np.arange(len(by_sample["failed"][1])), "parameter": result.lines("parameters/names")}
    variables = {**_fields(result, method, trajectories), **by_sample}
    for name, group in result["quantities"].items() if "quantities" in result else ():
        if method in group:
            taken = name in variables or name in coordinates or name == "node"
            variables[f"quantity_{name}" if taken else name] = ("time", "sample"), group[method][()]
    known = {key: result.file.attrs[key] for key in ("library", "accuracy_met") if key in result.file.attrs}
    attributes = {key: value if isinstance(value, str) else int(value) for key, value in known.items()}  # as netCDF's
    dataset = xarray.Dataset(variables, coordinates, {"title": result.study.title, "method": method, **attributes})
    return dataset if result.study.model.spatial else dataset.squeeze("node", drop=True)


def _mesh(result: Result) -> dict[str, Any]:
    places = result["mesh/coordinates"][()].T if result.study.model.spatial else ()
    return {axis: ("node", values) for axis, values in zip("xyz", places, strict=False)}


def _fields(result: Result, method: str, trajectories: bool) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    for field in result.fields:
        if trajectories and (path := f"trajectories/{method}/{field}") in result:
            variables[field] = ("time", "sample", "node", "component"), result[path][()]
        for moment, values in result[f"statistics/{method}/{field}"].items():
            variables[f"{field}_{moment}"] = ("time", "node", "component"), values[()]
        if method == "dynamics_sc" and (path := f"component_estimates/{field}") in result:
            variables[f"{field}_estimate"] = ("time", "component"), result[path][()]
    return variables


def _by_sample(result: Result, method: str) -> dict[str, Any]:
    """The exact runs are the first samples."""
    paths = (f"failures/{method}", f"trajectories/{method}/{result.fields[0]}")
    if paths[0] in result:
        failed = result[paths[0]][()]
    else:  # format version 1
        failed = result.failed[: result[paths[1]].shape[1] if paths[1] in result else None]
    variables = {
        "failed": ("sample", failed),
        "parameters": (("sample", "parameter"), result["parameters/samples"][: len(failed)]),
    }
    flags = [name for name in ("solved_exactly", "extrapolated") if method == "dynamics_sc" and name in result]
    return variables | {name: ("sample", result[name][()]) for name in flags}
