"""Taking up a job from as much of its newest checkpoint as still holds."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import h5py

from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.storage.checkpoints import Checkpoint
from dynsc_hpc.storage.journal import amend
from dynsc_hpc.storage.result import FILE_NAME, Result

_COSTLY = ("runs", "learner")


@contextmanager
def resumed(context: JobContext) -> Iterator[None]:
    """A job that runs inside goes on where the last one left off. Collective."""
    world, path = context.ranks.world, context.directory / FILE_NAME
    with ExitStack() as stack:
        checkpoint = context.checkpointer.checkpoints.latest()
        step = None if checkpoint is None else _take_up(context, stack.enter_context(checkpoint))
        if step is None:
            step = world.on_root(lambda: _lone_run_step(context))
            if not step:
                logging.getLogger("dynsc_hpc").warning(f"{context.directory} has no usable checkpoint: starting over.")

        def mark(file: h5py.File) -> None:
            file.attrs.update(resumed_from=step, complete=False)

        world.on_root(lambda: amend(path, mark))
        yield


def _take_up(context: JobContext, checkpoint: Checkpoint) -> int | None:
    """The step that the job goes on from; None if nothing in `checkpoint` is of use."""
    meta = checkpoint.meta
    kept, done = meta["kept"], meta["done"]
    if meta["steps"] != context.study.time.steps or _lacks_work_files(context, checkpoint):
        # The costly exact runs go on, and the cheap samples are made again.
        kept, done = {name: each for name, each in kept.items() if name.partition(" of ")[0] in _COSTLY}, []
        if not kept:
            return None
    else:
        context.checkpointer.notes["rounds"] = meta.get("rounds")  # format version 1 did not note their lengths
    context.checkpointer.resume(checkpoint, kept, done)
    step = max((each["step"] for each in kept.values() if each.get("step")), default=meta["steps"] if done else 0)
    context.progress.say(f"going on from {checkpoint.path.name}, at step {step}")
    return int(step)


def _lacks_work_files(context: JobContext, checkpoint: Checkpoint) -> bool:
    names = {*checkpoint.meta["open"], *checkpoint.meta.get("files", ())} - {FILE_NAME}
    gone = context.ranks.world.on_root(lambda: sorted(name for name in names if not (context.work / name).exists()))
    if gone:
        logging.getLogger("dynsc_hpc").warning(f"{context.work} has lost {', '.join(gone)}: that work is done again.")
    return bool(gone)


def _lone_run_step(context: JobContext) -> int:
    """A study with no parameters that was made longer goes on from its last saved time. On root."""
    with Result(context.directory) as result:
        known = 0 if context.space.names else int(result.file.attrs["exact_known"])
    return int(context.saved_steps[known - 1]) if known else 0
