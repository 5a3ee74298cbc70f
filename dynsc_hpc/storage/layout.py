"""Laying out an HDF5 file once, so that each dataset is a fixed range of its bytes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import DTypeLike

from dynsc_hpc.parallel.messages import raw
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.disk import appearing, reserve, write_at, writing
from dynsc_hpc.storage.hyperslab import Extent
from dynsc_hpc.storage.journal import recover
from dynsc_hpc.storage.overlay import Overlay

_FILL_ITEMS = 1 << 19


@dataclass(frozen=True)
class Dataset:
    """A dataset to be written later. Until then it holds `fill`, or else zeros."""

    shape: tuple[int, ...]
    dtype: DTypeLike = np.float64
    fill: float | None = None


def lay_out(
    path: Path, team: Team, datasets: Mapping[str, Dataset], describe: Callable[[h5py.File], None] | None = None
) -> None:
    """Make the file `path` appear whole, with the disk space for `datasets` reserved. Collective.

    Root alone calls `describe`, which adds attributes, small arrays and links.
    """
    team.on_root(lambda: _create(path, datasets, describe))


def _create(path: Path, datasets: Mapping[str, Dataset], describe: Callable[[h5py.File], None] | None) -> None:
    overlay = Overlay()
    with overlay.hdf5("w") as file:
        extents = {name: allocate(file, name, dataset) for name, dataset in datasets.items()}
        if describe:
            describe(file)
    recover(path)  # an earlier file's journal must not be replayed on this one
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with writing(path), appearing(path) as descriptor:
        reserve(descriptor, overlay.size)
        for offset, page in overlay.changes():
            write_at(descriptor, page, offset)
        for name, dataset in datasets.items():
            if dataset.fill:
                _fill(descriptor, extents[name], dataset.fill)


def allocate(file: h5py.File, name: str, dataset: Dataset) -> Extent:
    """Give a dataset its place in the file, and write nothing there."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_layout(h5py.h5d.CONTIGUOUS)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    kind = h5py.h5t.py_create(np.dtype(dataset.dtype), logical=True)
    space = h5py.h5s.create_simple(tuple(dataset.shape))
    file[name] = made = h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=properties))
    return _extent(made)


def _fill(descriptor: int, extent: Extent, value: float) -> None:
    items = math.prod(extent.shape)
    values = np.full(min(items, _FILL_ITEMS), value, extent.dtype)
    for start in range(0, items, _FILL_ITEMS):
        write_at(descriptor, raw(values[: items - start]), extent.offset + start * values.itemsize)


def _extent(dataset: h5py.Dataset) -> Extent:
    return Extent(dataset.id.get_offset() if dataset.size else 0, dataset.shape, dataset.dtype)


def read_extents(path: Path) -> dict[str, Extent]:
    """Where each contiguous dataset of fixed-size items lies, under every name that leads to it."""
    with path.open("rb") as stream, h5py.File(stream) as file:  # through a stream, HDF5 takes no lock
        return dict(_walk(file, ""))


def _walk(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Extent]]:
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            yield from _walk(item, f"{prefix}{name}/")
        elif isinstance(item, h5py.Dataset) and not item.dtype.hasobject:
            extent = _extent(item)
            if extent.offset is not None:
                yield prefix + name, extent
