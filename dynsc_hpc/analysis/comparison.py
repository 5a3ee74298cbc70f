"""The errors of a method on a few runs whose exact trajectories are known, each state and quantity on its own scale."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dynsc_hpc.analysis.block_pass import blocks, room, slices
from dynsc_hpc.analysis.field_reader import PATCH, FieldReader
from dynsc_hpc.arrays import Floats
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.result_layout import Sizes


@dataclass(frozen=True)
class RunErrors:
    """Relative errors, with an axis of saved times first and one of runs second."""

    fields: dict[str, Floats]
    """The norm of the whole field's error, over the largest norm of the exact field."""
    components: dict[str, Floats]
    """The same for each component by itself, along a last axis."""
    quantities: dict[str, Floats]
    component_scales: dict[str, Floats]
    """The largest norm of each exact component."""


def _relative(errors: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """`errors` over the largest finite `exact` value of all times and runs, and that scale."""
    scale = np.where(np.isfinite(exact), np.abs(exact), 0.0).max(axis=(0, 1))
    return errors / np.where(scale > 0, scale, 1.0), scale


def compare_derived(world: Team, reader: FieldReader, sizes: Sizes, field: str) -> Floats:
    """The error of Dynamics SC in a derived field, measured as that of a nodal field is: (times, runs). Collective."""
    rows, (members, components) = slice(0, len(reader.batch)), reader.requests.extent(sizes, field)
    squares = np.zeros((2, sizes.times, rows.stop))
    with world.together(), np.errstate(all="ignore"):
        todo = blocks(replace(sizes, nodes=members, components=components), rows.stop, 4 * PATCH)
        for times, span in todo[world.rank :: world.size]:
            ids = np.arange(span.start, span.stop)
            ours, exact = (reader.field(each, field, times, rows, ids) for each in ("dynamics_sc", "exact"))
            squares[:, times] += [np.einsum("trnc,trnc->tr", each, each) for each in (ours - exact, exact)]
    return _relative(*np.sqrt(world.sum(squares)))[0]


def compare(world: Team, reader: FieldReader, sizes: Sizes, method: str) -> RunErrors:
    """The errors of `method` against "exact", for all the runs that `reader` has. Collective."""
    count, samples = len(reader.batch), reader.samples
    rows, located = slice(0, count), reader.requests.probes
    squares = np.zeros((len(sizes.fields), 2, sizes.times, count, sizes.components))
    values = np.zeros((len(located), 2, sizes.times, count))
    with world.together(), np.errstate(all="ignore"):
        for block in blocks(sizes, count)[world.rank :: world.size]:
            for sums, field in zip(squares, sizes.fields, strict=True):
                exact = samples.read_rows("exact", field, block, rows)
                pair = np.array([samples.read_rows(method, field, block, rows) - exact, exact])
                sums[:, block.times] += np.einsum("ptrnc,ptrnc->ptrc", pair, pair)
        for times in slices(sizes.times, room(count * sizes.nodes))[world.rank :: world.size]:
            for pair, quantity in zip(values, located.values(), strict=True):
                pair[:, times] = [reader.quantity(each, quantity, times, rows) for each in (method, "exact")]
    errors = RunErrors({}, {}, {}, {})
    with np.errstate(all="ignore"):
        for field, sums in zip(sizes.fields, world.sum(squares), strict=True):
            errors.fields[field] = _relative(*np.sqrt(sums.sum(axis=3)))[0]
            errors.components[field], errors.component_scales[field] = _relative(*np.sqrt(sums))
        for (name, each), pair in zip(located.items(), world.sum(values), strict=True):
            if each.quantity.peak:
                pair = (np.minimum if each.quantity.reduce == "min" else np.maximum).accumulate(pair, axis=1)
            errors.quantities[name] = _relative(np.abs(pair[0] - pair[1]), pair[1])[0]
    return errors
