"""The files that a run began from, so that a restart can refuse to mix two studies."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.read import included_files
from dynsc_hpc.study.equation_config import FunctionName
from dynsc_hpc.study.keys import normalise, read_keys
from dynsc_hpc.study.load import flatten
from dynsc_hpc.study.schema import Study
from dynsc_hpc.text import read_text, to_number


def _still_called(study: Study) -> list[str]:
    """The keys of the user's functions that new samples of a stored surrogate call."""
    return ["model.forcing", "model.rates"] if study.samples.exact else ["model.forcing"]


def _inputs(study: Study) -> Iterator[tuple[str, Path]]:
    for table in ("model", "samples", "solver"):
        for key, value in getattr(study, table) or ():
            path = value.file if isinstance(value, FunctionName) else value
            grows = key == "runs" and study.grid.tolerance is not None  # by the runs that the grid asks for
            if isinstance(path, Path) and path.is_file() and not grows:
                yield f"{table}.{key}", path
                if key == "mesh":
                    with suppress(InputError):  # a file that is no mesh is refused where it is read
                        included = enumerate(included_files(path), 1)
                        yield from ((f"model.mesh, included file {number}", each) for number, each in included)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _written_keys(path: Path) -> dict[str, str] | None:
    """The keys of a TOML study as its file gives them; None for anything else."""
    try:
        return {key: repr(value) for key, value in flatten(normalise(read_keys(read_text(path))))}
    except (InputError, ValueError):
        return None


def describe_origin(study: Study, surrogate_only: bool = False) -> str:
    """As JSON. New samples of a stored surrogate depend on fewer files."""
    source, files = study.source.absolute(), dict(_inputs(study))
    if surrogate_only:
        files = {key: path for key, path in files.items() if key in ("samples.file", *_still_called(study))}
    return json.dumps(
        {
            "source": str(source),
            "lost_function": any(isinstance(value, FunctionName) and value.in_memory for _, value in study.model)
            and (not surrogate_only or "model.rates" in _still_called(study)),
            "keys": None if surrogate_only else _written_keys(source),
            "files": {key: (str(path), _digest(path)) for key, path in files.items()},
        }
    )


def changed_files(origin: dict[str, Any], keys: Collection[str]) -> list[str]:
    """Those of the files of these study `keys` that are there, and differ from their `origin`."""
    return [
        f"{name} ({key})"
        for key, (name, digest) in origin["files"].items()
        if (key in keys or key.partition(",")[0] in keys) and Path(name).is_file() and _digest(Path(name)) != digest
    ]


def warn_of_changed_functions(origin: dict[str, Any], study: Study) -> None:
    """Before new samples. It is no refusal, since the edit may be elsewhere in the file."""
    for file in changed_files(origin, _still_called(study))[:1]:
        logging.getLogger("dynsc_hpc").warning(
            f"{file} has changed since the surrogate was stored. State SC, the correction and the error estimate "
            "come from the old runs. If the function itself has changed, run the study again."
        )


def refuse_changes(origin: dict[str, Any], directory: Path, steps: int, end: float | None = None) -> None:
    """A file that is gone is no change, since the result holds the study and the mesh. Nor is a study
    file that now gives the `steps` or the `end` that the restart is to reach.
    """
    if origin.get("lost_function"):
        raise InputError(
            f"{directory} cannot be restarted: its function was handed to dynsc_hpc.propagate, and is not stored with "
            "it. Call propagate again, or put the function in a file and name it in a study."
        )
    advice = f"Undo the change to restart {directory}, or run the new study into another folder."
    if files := changed_files(origin, origin["files"]):
        raise InputError(f"{files[0]} has changed since the run began. {advice}")
    before, now = origin["keys"], _written_keys(Path(origin["source"]))
    if before is None or now is None:
        return
    for key, reached in (("time.steps", steps), ("time.end", end)):
        with suppress(KeyError, ValueError):
            if to_number(now[key].strip("'")) == reached:
                before = before | {key: now[key]}
    changed = [key for key in before | now if before.get(key) != now.get(key) and not key.startswith("checkpoint.")]
    if changed:
        listed = "; ".join(
            f"{key} was {before.get(key, 'not set')} and is {now.get(key, 'not set')}" for key in changed
        )
        lengths = {"time.steps": "N", "time.end": "T"}
        longer = "".join(f" To run longer, use --set {key}={lengths[key]}." for key in changed if key in lengths)
        raise InputError(f"{origin['source']} has changed since the run began: {listed}. {advice}{longer}")
