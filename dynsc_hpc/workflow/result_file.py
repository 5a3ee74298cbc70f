"""Making a job's result file, empty or with what an earlier result already holds."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dynsc_hpc import __version__
from dynsc_hpc.analysis.sobol import index_datasets
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.state_sc import StateSC
from dynsc_hpc.storage.disk import sync_folder, writing
from dynsc_hpc.storage.journal import amend, recover
from dynsc_hpc.storage.layout import allocate
from dynsc_hpc.storage.named_arrays import store_arrays
from dynsc_hpc.storage.result import FILE_NAME, FORMAT_VERSION, Result
from dynsc_hpc.storage.result_layout import CHECKS, COLLOCATION, result_datasets
from dynsc_hpc.storage.shared_file import Dataset, SharedFile, lay_out
from dynsc_hpc.storage.stored_domain import TEXT, read_domain, write_domain
from dynsc_hpc.storage.stored_grid import write_grid
from dynsc_hpc.workflow.setup import Setup

_COPY_BYTES = 1 << 26
_INHERITED = ("origin", "stored", "resumed_from", "noisy_runs")


def all_datasets(setup: Setup) -> dict[str, Dataset]:
    study, sizes = setup.study, setup.sizes
    datasets = result_datasets(sizes, study.output.trajectories, study.analysis.wasserstein)
    datasets |= setup.requests.datasets(sizes)
    if sizes.runs:
        estimates = [f"quantities/{name}/estimate" for name in study.quantities]
        estimates += [f"estimates/{field}" for field in setup.requests.derived.estimated]
        datasets |= dict.fromkeys(estimates, Dataset((sizes.times,), fill=np.nan))
    if study.analysis.sobol and sizes.runs:
        datasets |= index_datasets(sizes, setup.requests, len(setup.space.names))
    return datasets


def _describe(file: h5py.File, setup: Setup, previous: Path, attributes: Mapping[str, Any]) -> None:
    study, space, grid, steps = setup.study, setup.space, setup.grid, setup.study.saved_steps()
    if setup.domain is None:  # it went into the file that this one replaces
        with Result(previous) as old:
            write_domain(file, read_domain(old.file))
            file.attrs.update({key: old.file.attrs[key] for key in _INHERITED if key in old.file.attrs})
    else:
        write_domain(file, setup.domain)
    file.attrs.update(format_version=FORMAT_VERSION, complete=False, study=study.to_toml(), version=__version__)
    file.attrs.update(fields=setup.model.fields, components=setup.model.components, **attributes)
    file["steps"], file["time"] = steps, study.time.at(steps)
    file["parameters/names"] = np.array(space.names, TEXT)
    file["parameters/samples"], file["parameters/collocation"] = space.samples, grid.points
    file["parameters/weights"] = grid.weights(space.samples)
    write_grid(file, grid)
    if len(setup.check_points):
        file[f"{CHECKS}/parameters"] = setup.check_points
    setup.requests.describe(file)
    if study.output.trajectories and COLLOCATION in file:
        file["trajectories/collocation"] = file[COLLOCATION]


def create_result(
    setup: Setup, context: JobContext, attributes: Mapping[str, Any], fill: Callable[[Path], None] = lambda draft: None
) -> None:
    """Make the result appear whole, with all that `fill` copies into its draft. Collective."""
    world, path = setup.ranks.world, context.directory / FILE_NAME
    draft, shared = path.with_suffix(".new"), setup.study.samples.exact_from
    known = {"exact_known": setup.sizes.times if shared else 0}
    lay_out(draft, world, all_datasets(setup), lambda file: _describe(file, setup, path, {**known, **attributes}))
    setup.domain = None
    if shared:
        _copy_exact(context, shared / FILE_NAME, draft, setup.sizes.times)
    fill(draft)

    def publish() -> None:
        recover(path)  # the journal of a result that was deleted must not be replayed on this one
        with writing(path):
            draft.replace(path)
            sync_folder(path.parent)

    world.on_root(publish)


def copy_dataset(context: JobContext, source: SharedFile, target: SharedFile, name: str, times: int) -> None:
    """The first `times` of a dataset (times, runs, nodes, components), for the runs that `target` has."""
    if name not in source:  # a recorded field that the source's study did not ask for
        return
    _, runs, nodes, components = target.shape(name)
    mine = context.ranks.world.share(nodes)
    stride = max(1, _COPY_BYTES // (8 * runs * components * -(-nodes // context.ranks.world.size)))
    for start in range(0, times, stride):
        index = (slice(start, min(start + stride, times)), slice(runs), mine)
        target.write(name, index, source.read(name, index))


def _copy_exact(context: JobContext, source: Path, draft: Path, times: int) -> None:
    world = context.ranks.world
    with (
        SharedFile(source, world, writable=False) as old,
        context.checkpointer.writing(SharedFile(draft, world)) as new,
    ):
        for field in (*context.model.fields, *context.model.recorded_fields()):
            copy_dataset(context, old, new, f"trajectories/exact/{field}", times)
        context.io.write_once(new, "valid/exact", (slice(times),), np.ones(times, bool))


def _replay_runs(setup: Setup, context: JobContext, old: SharedFile, new: SharedFile, times: int) -> None:
    recorder = StateSC(context, new, setup.grid.weights(setup.space.samples))
    for index in range(times):
        recorder.replay(index, [old])


def extend_result(setup: Setup, context: JobContext) -> None:
    """Replace the result by a longer one, which keeps the saved times of the exact runs. Collective."""
    world, path, steps = setup.ranks.world, context.directory / FILE_NAME, context.saved_steps
    with SharedFile(path, world, writable=False) as old:

        def kept(method: str) -> int:
            """The old last time is lost unless it is one of the new times."""
            if f"valid/{method}" not in old:
                return 0
            return int(np.logical_and.accumulate(old.read(f"valid/{method}") & np.isin(old.read("steps"), steps)).sum())

        def fill(draft: Path) -> None:
            if kept("exact"):
                _copy_exact(context, path, draft, kept("exact"))
            if kept("collocation"):
                with context.checkpointer.writing(SharedFile(draft, world)) as new:
                    _replay_runs(setup, context, old, new, kept("collocation"))

        world.on_root(lambda: shutil.rmtree(context.work, ignore_errors=True))  # its files have the old length
        create_result(setup, context, {"exact_known": kept("exact")}, fill)


def create_for_samples(setup: Setup, context: JobContext, source: Path, attributes: Mapping[str, Any]) -> None:
    """A result that holds the surrogate of `source`, and none of its samples. Collective."""
    world, sizes, (surrogate,) = setup.ranks.world, setup.sizes, setup.candidates
    groups = ["surrogate/defect", *([f"{CHECKS}/exact", f"{CHECKS}/dynamics_sc"] if sizes.checks else [])]
    small = [f"surrogate/{kind}_error/{field}" for kind in ("grid", "component_grid") for field in sizes.fields]
    small += [f"{CHECKS}/made", f"{CHECKS}/compared", f"{CHECKS}/sensitivity_ratios"]

    def inherit(file: h5py.File) -> None:
        with Result(source) as old:
            file.create_dataset("learning/equations", data=old.lines("learning/equations"), dtype=TEXT)
            if "noisy_runs" in old.file.attrs:
                file.attrs["noisy_runs"] = True
            if "run_seconds" in old["cost"].attrs:
                file.require_group("cost").attrs["run_seconds"] = old["cost"].attrs["run_seconds"]

    def fill(draft: Path) -> None:
        with SharedFile(source, world, writable=False) as old:
            surrogate.load(old)
            store_arrays(draft, world, surrogate.arrays())
            world.on_root(lambda: amend(draft, inherit))
            with context.checkpointer.writing(SharedFile(draft, world)) as new:
                _replay_runs(setup, context, old, new, sizes.times)
                for group, field in itertools.product(groups, sizes.extents):
                    copy_dataset(context, old, new, f"{group}/{field}", sizes.times)
                same_samples = np.array_equal(old.read("parameters/samples"), setup.space.samples)
                for path in filter(old.__contains__, small):
                    values = old.read(path)
                    if path.endswith("ratios") and not same_samples:
                        values = np.maximum(values, 1.0)  # that the old samples were easy says nothing of the new
                    context.io.write_once(new, path, (), values)
                for field in sizes.fields:
                    if (path := f"surrogate/component_grid_error/{field}") not in old:
                        # Format version 1 has only the norm over all components, which no one of them exceeds.
                        whole = old.read(f"surrogate/grid_error/{field}")
                        context.io.write_once(new, path, (), np.repeat(whole[:, None], sizes.components, axis=1))

    create_result(setup, context, {"stored": True, "library": surrogate.name, **attributes}, fill)


def migrate_result(setup: Setup, path: Path) -> None:
    """Give an unfinished result of an earlier format version the datasets that it lacks. On root."""

    def add(file: h5py.File) -> None:
        if file.attrs["format_version"] == FORMAT_VERSION:
            return
        for name, dataset in all_datasets(setup).items():
            if name not in file:
                allocate(file, name, dataset)
                file[name][...] = dataset.fill or 0
        for field in setup.model.fields if setup.sizes.runs else ():
            file[f"surrogate/component_grid_error/{field}"][...] = file[f"surrogate/grid_error/{field}"][()][:, None]
        file.attrs.update(format_version=FORMAT_VERSION, study=setup.study.to_toml())

    amend(path, add)
