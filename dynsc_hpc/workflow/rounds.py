"""Samples that are not kept pass through work files, a round at a time, so that the disk stays bounded.

Statistics must wait until it is known which samples fail, so trajectories are always written first.
Each round's file also holds the running totals, and is never written with different values, so a
restart from either checkpoint finds what it needs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial

from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.result_layout import APPROXIMATE, Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out
from dynsc_hpc.study.schema import Study

ROUND_BYTES = 512 << 20
_FEWEST = 64
FILES_AT_ONCE = 2
"""A round's file and the one before it. Checkpoints may hold on to up to four more."""


def split(sizes: Sizes, count: int, least_first: int = 0, multiple: int = 1) -> list[range]:
    """Rounds of a whole `multiple` of samples, the first with at least `least_first`."""
    length = max(_FEWEST, ROUND_BYTES // sizes.trajectory_bytes // _FEWEST * _FEWEST)
    length = -(-length // multiple) * multiple
    starts = [0, *range(max(length, least_first), count, length)]
    return [range(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]


def sample_rounds(study: Study, sizes: Sizes) -> list[range]:
    """The first holds all samples that are solved exactly. A field's quantiles need every sample at once."""
    at_once = study.output.trajectories or study.analysis.quantiles or study.analysis.limits
    return split(sizes, sizes.samples, sizes.samples if at_once else sizes.exact)


def sample_datasets(sizes: Sizes, rows: range) -> dict[str, Dataset]:
    datasets = sizes.trajectories("trajectories/exact", 0 if rows.start else sizes.exact)
    datasets |= sizes.trajectories("trajectories/dynamics_sc", len(rows) if sizes.runs else 0)
    return datasets | sizes.statistics(APPROXIMATE if rows.stop < sizes.samples else ())


def each_round(
    context: JobContext,
    kind: str,
    rounds: list[range],
    datasets: Callable[[range], Mapping[str, Dataset]],
    work: Callable[[range, SharedFile, SharedFile | None], None],
) -> None:
    """Call `work(rows, file, earlier file)` for each round that is not done. Collective."""

    def one(number: int) -> None:
        if len(rounds) > 1:
            context.progress.say(f"{kind}: round {number + 1} of {len(rounds)}")
        names = [f"round-{kind}-{k}.h5" for k in range(max(number - 1, 0), number + 1)]
        with _opened(context, names, datasets(rounds[number])) as (file, earlier):
            work(rounds[number], file, earlier)

    for number in range(len(rounds)):
        context.checkpointer.stage(f"round {number} of {kind}", partial(one, number))


@contextmanager
def _opened(
    context: JobContext, names: list[str], datasets: Mapping[str, Dataset]
) -> Iterator[tuple[SharedFile, SharedFile | None]]:
    world, checkpointer, path = context.ranks.world, context.checkpointer, context.work / names[-1]
    checkpointer.notes["files"] = names
    needed = set(names).union(*(meta.get("files", ()) for meta in checkpointer.checkpoints.metas()))

    def remove_others() -> None:
        for old in context.work.glob("round-*.h5"):
            if old.name not in needed:
                old.unlink()

    world.on_root(remove_others)
    if not world.on_root(path.exists):
        lay_out(path, world, datasets)
    with ExitStack() as stack:
        earlier = [stack.enter_context(SharedFile(context.work / name, world, writable=False)) for name in names[:-1]]
        yield stack.enter_context(checkpointer.writing(SharedFile(path, world))), earlier[0] if earlier else None
