"""The files that a run began from, so that a restart can refuse to mix two studies."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.keys import normalise, read_keys
from dynsc_hpc.study.load import flatten
from dynsc_hpc.study.schema import Function, Study
from dynsc_hpc.study.text import read_text


def _inputs(study: Study, surrogate_only: bool) -> Iterator[tuple[str, Path]]:
    for table in ("samples",) if surrogate_only else ("model", "samples", "solver"):
        for key, value in getattr(study, table) or ():
            path = value.file if isinstance(value, Function) else value
            grows = key == "runs" and study.grid.tolerance is not None  # by the runs that the grid asks for
            if isinstance(path, Path) and path.is_file() and not grows:
                yield f"{table}.{key}", path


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
    """As JSON. New samples of a stored surrogate depend on no file of the model."""
    source = study.source.absolute()
    return json.dumps(
        {
            "source": str(source),
            "keys": None if surrogate_only else _written_keys(source),
            "files": {key: (str(path), _digest(path)) for key, path in _inputs(study, surrogate_only)},
        }
    )


def refuse_changes(origin: dict[str, Any], directory: Path, steps: int) -> None:
    """A file that is gone is no change, since the result holds the study and the mesh. Nor is a study
    file that now gives the `steps` that the restart is to reach.
    """
    advice = f"Undo the change to restart {directory}, or run the new study into another folder."
    for key, (name, digest) in origin["files"].items():
        if Path(name).is_file() and _digest(Path(name)) != digest:
            raise InputError(f"{name} ({key}) has changed since the run began. {advice}")
    before, now = origin["keys"], _written_keys(Path(origin["source"]))
    if before is None or now is None:
        return
    if now.get("time.steps") == repr(steps):
        before = before | {"time.steps": repr(steps)}
    changed = [key for key in before | now if before.get(key) != now.get(key) and not key.startswith("checkpoint.")]
    if changed:
        listed = "; ".join(
            f"{key} was {before.get(key, 'not set')} and is {now.get(key, 'not set')}" for key in changed
        )
        longer = " To run longer, use --set time.steps=N." * ("time.steps" in changed)
        raise InputError(f"{origin['source']} has changed since the run began: {listed}. {advice}{longer}")
