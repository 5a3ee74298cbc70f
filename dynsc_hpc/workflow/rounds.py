"""Samples that are not kept pass through the ranks' memory, a round at a time.

Statistics must wait until it is known which samples fail, so a round's trajectories are held until it ends. Then they
are merged into the running totals, and dropped. A round goes to a work file only at a checkpoint, or if it is too large
for the memory. That file also holds the totals, and is never written with different values, so a restart from either
checkpoint finds what it needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack

import numpy as np

from dynsc_hpc.analysis.output_requests import OutputRequests
from dynsc_hpc.parallel.process_grid import ProcessGrid
from dynsc_hpc.propagation.coordinate_store import CoordinateStore
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.layout import read_extents
from dynsc_hpc.storage.memory_file import MemoryFile
from dynsc_hpc.storage.result_layout import APPROXIMATE, Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out
from dynsc_hpc.study.schema import Study

ROUND_BYTES = 32 << 20
"""A round's trajectories on each rank, unless that is too few samples to be efficient."""
_FEWEST = 64
_FEWEST_A_GROUP = 16  # a full tile
_ODE_SAMPLES, _ODE_FACTOR = 1024, 8  # an ODE's step costs the same for few samples as for many
_MOST_BYTES = 512 << 20  # of a round in the memory of a rank
_FORMAT_1_BYTES = 512 << 20


def round_length(sample_bytes: int, spatial: bool, ranks: ProcessGrid) -> int:
    """The samples in a round, if each takes `sample_bytes`."""
    fit, tiles = ROUND_BYTES * ranks.world.size // sample_bytes, _FEWEST_A_GROUP * ranks.groups.size
    if not spatial:
        fit = max(fit, min(_ODE_SAMPLES, _ODE_FACTOR * fit))
    crowded = 4 * _FEWEST * sample_bytes > _MOST_BYTES * ranks.world.size
    unit = tiles if crowded else max(tiles, _FEWEST)
    return max(unit, fit // unit * unit)


def chosen_length(context: JobContext, kind: str, sample_bytes: int) -> int:
    """The `round_length` of this job. A restart keeps that of its checkpoint, whatever its ranks."""
    lengths = context.checkpointer.notes["rounds"]
    if lengths is None:
        return max(_FEWEST, _FORMAT_1_BYTES // sample_bytes // _FEWEST * _FEWEST)
    return int(lengths.setdefault(kind, round_length(sample_bytes, context.model.spatial, context.ranks)))


def split(length: int, count: int, least_first: int = 0, multiple: int = 1) -> list[range]:
    """Rounds of a whole `multiple` of samples, the first with at least `least_first`."""
    length = -(-length // multiple) * multiple
    starts = [0, *range(max(length, least_first), count, length)]
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]


def sample_rounds(study: Study, sizes: Sizes, length: int, format_1: bool = False) -> list[range]:
    """The first holds all samples that are solved exactly. A field's quantiles need every sample at once."""
    at_once = study.output.trajectories or study.analysis.quantiles or (format_1 and study.analysis.limits)
    return split(length, sizes.samples, sizes.samples if at_once else sizes.exact)


def held_samples(sizes: Sizes, count: int, store: CoordinateStore | None) -> dict[str, Dataset]:
    """For so many samples by Dynamics SC: their coordinates if there is a `store`, and else their fields."""
    return store.datasets(count) if store else sizes.trajectories("trajectories/dynamics_sc", count)


def sample_datasets(
    sizes: Sizes, requests: OutputRequests, rows: range, store: CoordinateStore | None = None
) -> dict[str, Dataset]:
    datasets = sizes.trajectories("trajectories/exact", 0 if rows.start else sizes.exact)
    datasets |= held_samples(sizes, len(rows) if sizes.runs else 0, store)
    return datasets | (sizes.statistics(APPROXIMATE) | requests.counts(sizes) if rows.stop < sizes.samples else {})


def total_bytes(datasets: Mapping[str, Dataset]) -> int:
    return sum(math.prod(each.shape) * np.dtype(each.dtype).itemsize for each in datasets.values())


def fits_memory(datasets: Mapping[str, Dataset], rows: range, length: int, ranks: ProcessGrid) -> bool:
    """A round that is much longer than its usual `length` grows with the samples, and belongs on the disk."""
    share = total_bytes(datasets) // ranks.world.size
    return share <= (_MOST_BYTES if len(rows) < 2 * length else ROUND_BYTES)


def each_round(
    context: JobContext,
    kind: str,
    rounds: list[range],
    length: int,
    datasets: Callable[[range], Mapping[str, Dataset]],
    work: Callable[[range, SharedFile, SharedFile | None], None],
) -> None:
    """Call `work(rows, file, earlier file)` for each round that is not done. Collective."""
    checkpointer, world = context.checkpointer, context.ranks.world
    held: SharedFile | None = None
    with ExitStack() as earlier_stack:
        for number, rows in enumerate(rounds):
            if (stage := f"round {number} of {kind}") in checkpointer.done:
                continue
            context.progress.update(f"rounds of {kind}", number / len(rounds))
            names = [f"round-{kind}-{k}.h5" for k in range(max(number - 1, 0), number + 1)]
            _keep_only(context, names)
            if number and held is None:
                held = earlier_stack.enter_context(SharedFile(context.work / names[0], world, writable=False))
            wanted = datasets(rows)
            in_memory = bool(context.space.names) and fits_memory(wanted, rows, length, context.ranks)
            with ExitStack() as stack:
                file = stack.enter_context(_open(context, names[-1], wanted, in_memory))
                checkpointer.files.append(file)
                stack.callback(checkpointer.files.remove, file)
                work(rows, file, held)
                file.flush()
                if isinstance(file, MemoryFile):
                    file.forget("trajectories/")
                earlier_stack.close()
                earlier_stack.enter_context(stack.pop_all())
            held = file
            checkpointer.done.append(stage)
    checkpointer.notes["files"] = []


def _keep_only(context: JobContext, names: list[str]) -> None:
    """Remove the files of rounds that neither this one nor a checkpoint needs."""
    checkpointer = context.checkpointer
    checkpointer.notes["files"] = names
    needed = set(names).union(*(meta.get("files", ()) for meta in checkpointer.checkpoints.metas()))

    def remove_others() -> None:
        for old in context.work.glob("round-*.h5"):
            if old.name not in needed:
                old.unlink()

    context.ranks.world.on_root(remove_others)


def _open(context: JobContext, name: str, datasets: Mapping[str, Dataset], in_memory: bool) -> SharedFile:
    """The file that an earlier job left of this round, or else a new one."""
    world, path = context.ranks.world, context.work / name

    def left() -> bool:
        shapes = {name: extent.shape for name, extent in read_extents(path).items()} if path.exists() else {}
        return all(shapes.get(name) == dataset.shape for name, dataset in datasets.items())

    if not world.on_root(left):
        if in_memory:
            return MemoryFile(path, world, datasets, context.io.exchange)
        lay_out(path, world, datasets)
    return SharedFile(path, world)
