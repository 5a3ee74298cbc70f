"""The table of finished runs, matched to the parameter points that a study needs."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.outside.run_reader import listing
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.tables.table import read_table, write_csv
from dynsc_hpc.text import to_path

_OF_VALUE, _OF_RANGE = 1e-5, 1e-3  # six digits match, unless the range is so narrow that they say little
_HARMLESS = 1e-3  # of that allowance


def output_suffix(study: Study) -> str:
    return ".e" if study.model.has_deck else ".h5"


def find_runs(study: Study, table: Path, batch: Batch, box: Floats, purpose: str) -> list[Path]:
    """The file of each run of `batch`. `box` (P, 2) sets the scale of each parameter. On root."""
    key = f"{study.source}: solver.runs"
    advice = "`dynsc check STUDY --write-runs FILE` writes the table of the runs that are needed."
    if not table.is_file():
        raise InputError(f"{key}: there is no file {table}. {advice}")
    rows = read_table(table, batch.names, ["file"])
    paths = [to_path(name, table.parent) for name in rows.texts["file"]]
    width = np.where(box[:, 1] > box[:, 0], box[:, 1] - box[:, 0], np.inf)
    allowance = np.minimum(_OF_VALUE * np.abs(box).max(axis=1), _OF_RANGE * width) + np.finfo(float).tiny
    found: list[Path] = []
    missing, rounded = [], False
    for point in batch.points:
        with np.errstate(over="ignore"):
            distances = (np.abs(rows.numbers - point) / allowance).max(axis=1)
        values = ", ".join(f"{name} = {value:.12g}" for name, value in zip(batch.names, point, strict=True))
        if distances.min() > 1:
            missing.append(values)
            continue
        path, *others = dict.fromkeys(paths[row] for row in np.flatnonzero(distances == distances.min()))
        if others:
            raise InputError(f"{key}: {table} gives both {path.name} and {others[0].name} for {values}. Keep one.")
        if path in found and not np.array_equal(batch.points[found.index(path)], point) and not missing:
            raise InputError(f"{key}: {table} gives {path.name} for two different runs. Give each its own file.")
        found.append(path)
        rounded |= distances.min() > _HARMLESS
    if missing:
        raise InputError(
            f"{key}: {table} lacks {len(missing)} of the {len(batch)} runs {purpose}:{listing(missing)}\n"
            f"Make those runs and add them to the table. {advice}"
        )
    if rounded:
        logging.getLogger("dynsc_hpc").warning(
            f"{table} has rounded values. If the runs were made with those, the result is no more accurate than they."
        )
    return found


def write_needed_runs(path: Path, study: Study, nodes: Batch, samples: Batch) -> None:
    """A table of runs, with file names to use or to replace. On root."""
    if not nodes.names:
        raise InputError(f"{study.source}: --write-runs: the study has no [parameters], and so no runs to list.")
    if path.exists():
        raise InputError(f"--write-runs: {path} exists. Remove it, or give another name.")
    rows = [
        [*point, f"{kind}_{number}{output_suffix(study)}"]
        for kind, batch in (("run", nodes), ("sample", samples))
        for number, point in enumerate(batch.points.tolist(), 1)
    ]
    try:
        write_csv(path, [*nodes.names, "file"], rows)
    except OSError as error:
        raise InputError(f"--write-runs: {path} cannot be written: {error.strerror}. Give another name.") from None
