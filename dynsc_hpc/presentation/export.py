"""What an export holds, and under which names."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from dynsc_hpc.analysis.output_requests import ELEMENT_FIELDS
from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.presentation.one_run import StoredRuns
from dynsc_hpc.presentation.output_folders import new_export
from dynsc_hpc.presentation.shown_data import (
    BestKnownFields,
    derived_fields,
    require_finished,
    sound_values,
    written_times,
)
from dynsc_hpc.presentation.vtk_series import write_series
from dynsc_hpc.storage.result import METHODS, Result
from dynsc_hpc.storage.result_layout import MOMENTS
from dynsc_hpc.storage.stored_domain import read_domain
from dynsc_hpc.study.tables.table import write_csv

_FILES = {"vtk": "result.pvd", "exodus": "result.e"}
_RISKS = ("quantiles", "exceedance", "sobol")
_ENDS = ("", "_lower", "_upper")

Series: TypeAlias = Iterator[tuple[str, Callable[[int], Any]]]
"""Names, each with the reader of its values at a saved time."""


def write_export(result: Result, kind: str, samples: Sequence[int]) -> Path:
    """Into a new folder beside the result. Returns the file to open."""
    _check(result, kind, samples)
    domain, times = read_domain(result.file), result.times
    nodal: dict[str, Callable[[int], Any]]
    elemental: dict[str, Callable[[int], Any]]
    if result.complete:
        nodal, elemental, columns = dict(_nodal(result, samples)), {}, dict(_overall(result))
        for field, name, read in _derived(result, domain, samples):
            (elemental if field in ELEMENT_FIELDS else nodal)[name] = read
    else:
        times, nodal, elemental, columns = times[written_times(result)], dict(_first_exact_run(result)), {}, {}
    if domain.mesh and "displacement_mean" in nodal:
        # ParaView warps an Exodus mesh by the first vector whose name starts with "dis", in the file or the alphabet.
        nodal = {"displacement": nodal["displacement_mean"], **nodal}
    if len(domain.coordinates) == 1:
        columns |= dict(_spread_out(result, nodal))
    with new_export(result.path.parent) as (draft, folder):
        if domain.mesh and kind == "exodus":
            write_mesh(draft / _FILES[kind], domain.mesh, times, nodal, elemental)
        else:
            write_series(draft / _FILES[kind], domain, times, nodal, elemental, result.components)
        if columns:
            rows = ([time, *(read(index) for read in columns.values())] for index, time in enumerate(times))
            write_csv(draft / "history.csv", ["time", *columns], rows)
    return folder / _FILES[kind]


def _check(result: Result, kind: str, samples: Sequence[int]) -> None:
    if kind not in _FILES:
        raise InputError(f"There is no format '{kind}'. {suggestion(kind, _FILES)}")
    if not len(reached := written_times(result)) or len(samples):
        require_finished(result)
    if kind == "exodus" and "mesh/elements" not in result:
        raise InputError(f"{result.path} has no elements, which Exodus needs. Use --format vtk.")
    if not result.complete:
        logging.getLogger("dynsc_hpc").warning(
            f"{result.path} is unfinished, so the export holds only its {BestKnownFields(result).centre_name}, up to "
            f"t = {result.times[reached[-1]]:g}. Go on with `dynsc restart {result.path.parent}` for the rest."
        )
        return
    if len(samples) and "trajectories" not in result:
        raise InputError(f"{result.path} kept no samples. Leave out --samples, or run with output.trajectories = true.")
    failed = result.failed
    for sample in samples:
        if not 0 <= sample < len(failed):
            raise InputError(f"{result.path} has no sample {sample}. Give --samples from 0 to {len(failed) - 1}.")
        if failed[sample]:
            logging.getLogger("dynsc_hpc").warning(f"Sample {sample} blew up, so its values cannot be trusted.")


def _reader(dataset: Any, *between: int) -> Callable[[int], Any]:
    return lambda index: dataset[(index, *between)]


def _first_exact_run(result: Result) -> Series:
    """What an unfinished result has, by the index among its written times."""
    written, known = written_times(result), BestKnownFields(result)

    def reader(field: str) -> Callable[[int], Any]:
        return lambda index: known.centre(field, written[index : index + 1], slice(None))[0]

    return ((field, reader(field)) for field in result.fields)


def _nodal(result: Result, samples: Sequence[int]) -> Series:
    best = result.methods[0]
    for field in result.fields:
        if best == "exact":
            yield field, _reader(result[f"statistics/exact/{field}/mean"])
        else:
            for moment in MOMENTS:
                yield f"{field}_{moment}", _reader(result[f"statistics/{best}/{field}/{moment}"])
        for sample in samples:
            yield f"{field}_sample{sample}", _reader(result[f"trajectories/{best}/{field}"], sample)
            if best != "exact" and "exact" in result.methods:
                exact = result[f"trajectories/exact/{field}"]
                if sample < exact.shape[1]:
                    yield f"{field}_sample{sample}_exact", _reader(exact, sample)
        yield from _field_risks(result, field)
    for method, errors in result.file.get("errors", {}).items():
        for field in result.fields:
            for name in ("average", "maximum"):
                yield f"{field}_error_{name}_{method}", _reader(errors[f"{field}/pointwise_{name}"])
        if "wasserstein" in errors:
            yield f"wasserstein_{method}", _reader(errors["wasserstein"])


def _derived(result: Result, domain: Domain, samples: Sequence[int]) -> Iterator[tuple[str, str, Callable[[int], Any]]]:
    """The arrays of derived fields such as stresses, each with its field, its name and its reader."""
    for field in derived_fields(result):
        yield from ((field, *each) for each in _field_risks(result, field))
    runs, best = StoredRuns(result, domain), result.methods[0]
    chosen = {"" if best == "exact" else "_centre": runs.central()}
    chosen |= {f"_sample{sample}": runs.sample(best, sample) for sample in samples}
    for suffix, run in chosen.items():
        if run is not None:
            yield from ((field, field + suffix, partial(run.read, field)) for field in run.fields)


def _field_risks(result: Result, field: str) -> Series:
    return _risks(result, field, *(result.file.get(f"{kind}/{field}") for kind in _RISKS))


def _risks(result: Result, name: str, quantiles: Any, exceedance: Any, sobol: Any) -> Series:
    """Of a field or a quantity, which may lack any of the three."""
    for end, suffix in enumerate(_ENDS):
        for number, level in enumerate(result["quantiles/levels"] if quantiles is not None else ()):
            yield f"{name}_quantile{float(level)!r}{suffix}", _reader(quantiles, number, end)
        if exceedance is not None:
            yield f"{name}_exceedance{suffix}", _reader(exceedance, end)
    for order in ("first", "total") if sobol is not None else ():
        for number, parameter in enumerate(result.lines("parameters/names")):
            yield f"{name}_sobol_{order}_{parameter}", _reader(sobol[order], number)


def _overall(result: Result) -> Series:
    """One number for each time."""
    for field in result.fields if "estimates" in result else ():
        yield f"{field}_estimate", _reader(result[f"estimates/{field}"])
        for method, errors in result.file.get("errors", {}).items():
            yield f"{field}_error_{method}", _reader(errors[f"{field}/average"])
    for name, energies in result.file.get("energy", {}).items():  # of the only run, or the one at the centre
        yield f"energy_{name}", _reader(energies, 0)
    for name, group in result.file.get("quantities", {}).items():
        values = group[next(method for method in METHODS if method in group)]
        reductions: tuple[Callable[[Floats], Any], ...] = np.mean, _std, np.min, np.max
        for moment, reduce in zip(MOMENTS, reductions, strict=True):
            yield f"{name}_{moment}", _over_samples(result, values, reduce)
        yield from _risks(result, name, *map(group.get, _RISKS))


def _std(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


def _over_samples(result: Result, dataset: Any, reduce: Callable[[Floats], Any]) -> Callable[[int], Any]:
    return lambda index: reduce(values) if len(values := sound_values(result, dataset[index])) else np.nan


def _spread_out(result: Result, nodal: dict[str, Callable[[int], Any]]) -> Series:
    """The arrays of an ODE's one node, a column for each component."""

    def column(read: Callable[[int], Any], number: int) -> Callable[[int], Any]:
        return lambda index: read(index).flat[number]

    for name, read in nodal.items():
        suffixes = [f"_{each}" for each in result.components] if read(0).size > 1 else [""]
        for number, suffix in enumerate(suffixes):
            yield name + suffix, column(read, number)
