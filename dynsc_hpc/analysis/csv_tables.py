"""A result's quantities, quantiles and probabilities, as CSV files and as rows of the closing table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.analysis.block_pass import slices
from dynsc_hpc.analysis.field_reader import PATCH
from dynsc_hpc.analysis.output_requests import ELEMENT_FIELDS
from dynsc_hpc.storage.disk import writing
from dynsc_hpc.storage.result import Result
from dynsc_hpc.study.tables.table import write_csv

_NORMAL_95 = 1.96


def quantity_rows(result: Result) -> list[tuple[str, str]]:
    """Each quantity at the last saved time, with its 95% intervals."""
    rows = []
    for name, quantity in result.study.quantities.items():
        group = result[f"quantities/{name}"]
        last = group[result.methods[0]][-1]
        text = f"{last[0]:.4g}"
        if len(last) > 1:
            finite, levels = (
                last[np.isfinite(last)],
                zip(result["quantiles/levels"], group["quantiles"][-1], strict=True),
            )
            text = f"mean {_mean(last):.4g}"
            if len(finite) > 1:
                text += f" ± {_NORMAL_95 * finite.std(ddof=1) / np.sqrt(len(finite)):.2g} (sampling, 95%)"
            if "estimate" in group and np.isfinite(error := group["estimate"][-1]):
                scale = max(np.abs(row[np.isfinite(row)]).max(initial=0.0) for row in group["quantiles"][:, :, 0].T)
                text += f" ± {error * scale:.1g} (surrogate)"
            text += "".join(
                f"; {100 * q:g}%: {value:.4g} ({low:.4g} to {high:.4g})" for q, (value, low, high) in levels
            )
        if len(last) > 1 and "exceedance" in group:
            chance, low, high = 100 * group["exceedance"][-1]
            limit = group["exceedance"].attrs["limit"]
            text += f"; above {limit:g}: {_percent(chance)}% ({_percent(low)} to {_percent(high)})"
            if lost := len(last) - len(finite):
                least, most = (100 * ((finite > limit).sum() + extra) / len(last) for extra in (0, lost))
                text += f", or from {least:.3g}% to {most:.3g}% with the {lost} failed samples counted either way"
            if quantity.reduce == "min" or chance > 50:  # the risk is then likely to be on the other side
                text += f"; not above: {_percent(100 - chance)}% ({_percent(100 - high)} to {_percent(100 - low)})"
        when = f"{'least' if quantity.reduce == 'min' else 'peak'} up to t" if quantity.peak else "t"
        rows.append((f"{name}, {when} = {result.times[-1]:g}", text))
    return rows


def _percent(value: float) -> str:
    """Three digits, or as many more as keep a value under 100 from being rounded up to it."""
    return f"{value:.{3 if not 99.9 < value < 100 else 3 - math.floor(math.log10(100 - value))}g}"


def write_tables(directory: Path) -> None:
    """Beside the result. For one rank only."""
    with Result(directory) as result:
        study = result.study
        tables = {f"quantity-{name}": _history(result, name) for name in study.quantities}
        if tables:
            tables["quantity_samples"] = _samples(result)
        for field in (*result.fields, *ELEMENT_FIELDS):
            if f"quantiles/{field}" in result or f"exceedance/{field}" in result:
                tables[f"field-{field}"] = _field(result, field)
        for name, rows in tables.items():
            with writing(path := directory / f"{name}.csv"):
                write_csv(path, next(rows), rows)


def _mean(values: Any) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def _interval_names(result: Result, quantiles: Any, exceedance: Any) -> list[str]:
    """The columns of two datasets, either of which may be None."""
    names = [] if quantiles is None else [f"quantile {level}" for level in result["quantiles/levels"]]
    names += [] if exceedance is None else [f"probability above {exceedance.attrs['limit']}"]
    return [name + end for name in names for end in ("", " lower", " upper")]


def _history(result: Result, name: str) -> Iterator[list[Any]]:
    group, parameters = result[f"quantities/{name}"], result.lines("parameters/names")
    kinds = [kind for kind in ("quantiles", "exceedance", "sobol/first", "sobol/total") if kind in group]
    indices = [f"{kind.replace('/', ' ')} {each}" for kind in kinds if "/" in kind for each in parameters]
    yield ["time", "mean", *_interval_names(result, group["quantiles"], group.get("exceedance")), *indices]
    table = np.hstack([group[kind][()].reshape(len(result.times), -1) for kind in kinds])
    for time, values, row in zip(result.times.tolist(), group[result.methods[0]], table, strict=True):
        yield [time, _mean(values), *row.tolist()]


def _samples(result: Result) -> Iterator[list[Any]]:
    columns = {
        f"{name} ({method})": result[f"quantities/{name}/{method}"][-1]
        for name in result.study.quantities
        for method in result.methods
    }
    yield ["sample", *result.lines("parameters/names"), *columns]
    for row, point in enumerate(result["parameters/samples"][()]):
        yield [
            row,
            *point.tolist(),
            *(float(values[row]) if row < len(values) else None for values in columns.values()),
        ]


def _field(result: Result, field: str) -> Iterator[list[Any]]:
    both = result.file.get(f"quantiles/{field}"), result.file.get(f"exceedance/{field}")
    yield ["element" if field in ELEMENT_FIELDS else "node", "component", *_interval_names(result, *both)]
    datasets, components = [each for each in both if each is not None], ELEMENT_FIELDS.get(field, result.components)
    for span in slices(datasets[0].shape[-2], PATCH):
        table = np.vstack(
            [each[-1, ..., span, :].reshape(-1, span.stop - span.start, len(components)) for each in datasets]
        )
        for number, rows in enumerate(np.moveaxis(table, 0, 2).tolist(), span.start + 1):
            yield from ([number, component, *row] for component, row in zip(components, rows, strict=True))
