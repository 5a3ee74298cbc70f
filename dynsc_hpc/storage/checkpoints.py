"""Numbered checkpoint files that appear atomically, and are checked before they are trusted."""

from __future__ import annotations

import itertools
import json
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.checksums import is_intact, read_trailer, seal
from dynsc_hpc.storage.disk import TEMPORARY, sync_folder, writing
from dynsc_hpc.storage.shared_file import ArrayIndex, Dataset, SharedFile, lay_out

FORMAT_VERSION = 2
_NAME = re.compile(r"checkpoint-(\d+)\.h5")


@dataclass(frozen=True)
class ArrayPiece:
    """This rank's `block`, if it has one, at `index` of a dataset of the global `shape`."""

    shape: tuple[int, ...]
    index: ArrayIndex
    block: NDArray[Any] | None


class Checkpoint(SharedFile):
    """A whole checkpoint. Opening it is collective; reading and closing are not."""

    def __init__(self, path: Path, team: Team) -> None:
        super().__init__(path, team, writable=False)
        self.meta = _read_meta(path, team)


class CheckpointFolder:
    """The checkpoints in `directory`: the newest and the one before it. Every method is collective."""

    def __init__(self, directory: Path, team: Team) -> None:
        self._directory = directory
        self._team = team
        self._whole: dict[Path, int] = {}  # with the time of its last change, so that saving rereads nothing
        self._reported: set[Path] = set()

    def save(self, meta: dict[str, Any], pieces: Iterable[tuple[str, ArrayPiece]]) -> None:
        """Write root's `meta` and every rank's `pieces`. A name may come again, with another index."""
        by_name: dict[str, list[ArrayPiece]] = {}
        for name, piece in pieces:
            by_name.setdefault(name, []).append(piece)
        previous = next(self._whole_ones(), None)
        number = max((_number(path) for path in self._listing()), default=0) + 1
        path = self._directory / f"checkpoint-{number:06d}.h5"
        temporary = path.with_name(path.name + TEMPORARY)
        self._keep_only(set(self._listing()))
        try:
            self._write(temporary, meta, by_name)
            seal(temporary, self._team)
            self._whole[path] = self._team.on_root(lambda: _publish(temporary, path))
        except RunError:
            if self._team.is_root:
                with suppress(OSError):
                    temporary.unlink()
            raise
        self._keep_only({path, previous})

    def _write(self, path: Path, meta: dict[str, Any], by_name: dict[str, list[ArrayPiece]]) -> None:
        def describe(file: h5py.File) -> None:
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["meta"] = json.dumps(meta, default=lambda value: value.tolist())  # NumPy's numbers

        mine = {
            name: (len(pieces), {p.block.dtype for p in pieces if p.block is not None and p.block.size})
            for name, pieces in by_name.items()
        }
        everyones = self._team.allgather(mine)
        if any(theirs.keys() != mine.keys() for theirs in everyones):
            raise ValueError("the ranks' pieces have different names")
        datasets = {}
        for name in sorted(by_name):
            types = [dtype for theirs in everyones for dtype in theirs[name][1]]
            unused = [piece.block.dtype for piece in by_name[name] if piece.block is not None]
            datasets[name] = Dataset(by_name[name][0].shape, np.result_type(*set(types or unused or [np.dtype(float)])))
        lay_out(path, self._team, datasets, describe)
        with SharedFile(path, self._team) as file:
            for name in datasets:
                padded = itertools.chain(by_name[name], itertools.repeat(ArrayPiece((), (), None)))
                for piece in itertools.islice(padded, max(theirs[name][0] for theirs in everyones)):
                    file.write(name, piece.index, piece.block)
            file.sync()

    def latest(self) -> Checkpoint | None:
        """The newest whole checkpoint, if there is one. Each newer, damaged one is named in a warning."""
        self._whole.clear()
        path = next(self._whole_ones(), None)
        return None if path is None else Checkpoint(path, self._team)

    def metas(self) -> list[dict[str, Any]]:
        """The `meta` of each whole checkpoint, the newest first."""
        return [_read_meta(path, self._team) for path in self._whole_ones()]

    def _listing(self) -> dict[Path, int]:
        """Each checkpoint with the time of its last change, the newest first."""

        def look() -> dict[str, int]:
            paths = [path for path in self._directory.glob("checkpoint-*") if _NAME.fullmatch(path.name)]
            return {path.name: path.stat().st_mtime_ns for path in sorted(paths, key=_number, reverse=True)}

        return {self._directory / name: changed for name, changed in self._team.on_root(look).items()}

    def _whole_ones(self) -> Iterator[Path]:
        for path, changed in self._listing().items():
            if self._whole.get(path) == changed or self._check(path):
                self._whole[path] = changed
                yield path
            elif path not in self._reported:
                self._reported.add(path)
                if self._team.is_root:
                    logging.getLogger("dynsc_hpc").warning(f"{path} is damaged, and is not used.")

    def _check(self, path: Path) -> bool:
        try:
            intact = is_intact(path, self._team)
            self._team.on_root(lambda: _refuse_newer(path, intact))
        except PermissionError as error:  # not damage: going on would throw the checkpoint away
            raise InputError(f"Cannot read {path}: {error.strerror}. Give yourself access to it.") from error
        except OSError:
            return False
        return intact

    def _keep_only(self, kept: set[Any]) -> None:
        """Remove the other checkpoints, and the temporary files that a killed job left."""

        def remove() -> None:
            for path in sorted(self._directory.glob("checkpoint-*")):
                if path not in kept and _NAME.match(path.name) and path.suffix in (".h5", TEMPORARY):
                    with writing(path):
                        path.unlink()

        self._team.on_root(remove)


def _number(path: Path) -> int:
    return int(path.stem.partition("-")[2])


def _publish(temporary: Path, path: Path) -> int:
    with writing(path):
        temporary.replace(path)
        sync_folder(path.parent)
        return path.stat().st_mtime_ns


def _attribute(path: Path, name: str) -> Any:
    with path.open("rb") as stream, h5py.File(stream) as file:
        return file.attrs.get(name)


def _read_meta(path: Path, team: Team) -> dict[str, Any]:
    return team.on_root(lambda: json.loads(_attribute(path, "meta")))


def _refuse_newer(path: Path, intact: bool) -> None:
    # A newer format may have another trailer. Under one of ours that fails, the version is not believed.
    if (intact or read_trailer(path) is None) and (_attribute(path, "format_version") or 0) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {_attribute(path, 'format_version')}, and this dynsc-hpc reads up to "
            f"{FORMAT_VERSION}. Restart with the release that wrote it, or a later one."
        )
