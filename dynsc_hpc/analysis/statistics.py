"""The mean, standard deviation and range of each field over the samples."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dynsc_hpc.analysis.block_pass import BlockPass, DataBlock, Outputs, SampleSet, blocks
from dynsc_hpc.analysis.factored_moments import describe_product
from dynsc_hpc.analysis.factored_samples import FactoredSamples
from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.cache import routine
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.storage.result_layout import MOMENTS, Sizes
from dynsc_hpc.storage.shared_file import ArrayIndex, SharedFile

_WIDE = 1024  # numbers in a field; with fewer, it is faster to expand the samples of many times at once
_NARROW = 16  # numbers in a block of a sample
_FACTORS = 64  # about how many numbers a block of factored samples holds, at each node


@routine
def _describe(values: Floats, out: Floats) -> None:
    """From (times, samples, n), fill `out` (4, times, n): mean, sum of squared deviations, least, greatest."""
    for time in range(len(values)):
        mean, squares, low, high = out[0, time], out[1, time], out[2, time], out[3, time]
        first = values[time, 0]
        for i in range(len(first)):
            mean[i], squares[i], low[i], high[i] = 0.0, 0.0, first[i], first[i]
        for sample in range(values.shape[1]):
            row = values[time, sample]
            for i in range(len(row)):
                mean[i] += row[i] - first[i]  # so that equal samples have exactly their value, and no spread
                low[i] = row[i] if row[i] < low[i] else low[i]
                high[i] = row[i] if row[i] > high[i] else high[i]
        for i in range(len(mean)):
            mean[i] = first[i] + mean[i] / values.shape[1]
        for sample in range(values.shape[1]):
            row = values[time, sample]
            for i in range(len(row)):
                squares[i] += (row[i] - mean[i]) ** 2


def _describe_narrow(values: Floats, out: Floats) -> None:
    """The same for a few numbers a sample, as of an ODE, where compiling would take longer than NumPy does."""
    first, rows = values[:, 0], np.ascontiguousarray(values.swapaxes(1, 2))
    out[2], out[3] = rows.min(axis=2), rows.max(axis=2)
    out[0] = first + (rows - first[..., None]).mean(axis=2)
    deviations = rows - out[0, ..., None]
    out[1] = np.einsum("tns,tns->tn", deviations, deviations)


def moments(values: Floats, earlier: Floats | None = None, earlier_count: int = 0) -> Floats:
    """The `MOMENTS` (4, times, ...) of `values` (times, samples, ...), with those of `earlier` samples."""
    count, shape = values.shape[1], (4, len(values), *values.shape[2:])
    if not count:
        return np.full(shape, np.nan) if earlier is None else earlier
    out, values = np.empty(shape), values.reshape(len(values), count, -1)
    describe = _describe_narrow if values.shape[2] < _NARROW else _describe
    describe(np.ascontiguousarray(values), out.reshape(4, len(values), -1))
    return _merged(out, count, earlier, earlier_count)


def _merged(out: Floats, count: int, earlier: Floats | None = None, earlier_count: int = 0) -> Floats:
    """From what `_describe` gives for `count` samples to the `MOMENTS`, in place."""
    if earlier is not None and earlier_count:
        share, shift = earlier_count / (count + earlier_count), earlier[0] - out[0]
        out[0] += share * shift
        out[1] += np.nan_to_num(earlier[1]) ** 2 * (earlier_count - 1) + shift**2 * count * share
        out[2], out[3] = np.minimum(out[2], earlier[2]), np.maximum(out[3], earlier[3])
    total = count + earlier_count
    out[1] = np.sqrt(out[1] / (total - 1)) if total > 1 else np.nan
    return out


def _moments_of_factors(
    samples: SampleSet, method: str, field: str, block: DataBlock, earlier: Floats | None = None, count: int = 0
) -> Floats:
    """As `moments`, a time after another, and without expanding the samples where they have factors."""
    found = []
    for k, time in enumerate(range(block.times.start, block.times.stop)):
        before, counted = None if earlier is None else earlier[:, k : k + 1], count
        factors = samples.factors(method, field, time, block.nodes)
        if factors is None or not len(factors.amounts):
            values = samples.read(method, field, DataBlock(slice(time, time + 1), block.nodes))
            found.append(moments(values, before, counted))
            continue
        amounts, shapes, others = factors
        if others is not None:
            before, counted = moments(others[None], before, counted), counted + len(others)
        described = describe_product(amounts, shapes.reshape(len(shapes), -1)).reshape(4, 1, *shapes.shape[1:])
        found.append(_merged(described, len(amounts), before, counted))
    return np.concatenate(found, axis=1)


def write_statistics(
    checkpointer: CheckpointController,
    sizes: Sizes,
    samples: SampleSet,
    methods: tuple[str, ...],
    target: SharedFile,
    earlier: tuple[SharedFile, Mapping[str, int]] | None = None,
) -> None:
    """Of `samples`, together with the `earlier` statistics in a file, and each method's count there. Collective."""
    count = sizes.exact if methods == ("exact",) else len(samples.rows)
    wide = methods != ("exact",) and sizes.nodes * sizes.components >= _WIDE
    factored = methods if wide and isinstance(samples, FactoredSamples) else ("state_sc",) if wide else ()

    def work(block: DataBlock) -> Outputs:
        outputs: dict[str, tuple[ArrayIndex, Floats]] = {}
        for method in methods:
            for field in sizes.fields:
                names = [f"statistics/{method}/{field}/{name}" for name in MOMENTS]
                before = (
                    (np.array([earlier[0].read(name, block) for name in names]), earlier[1][method]) if earlier else ()
                )
                if method in factored:
                    found = _moments_of_factors(samples, method, field, block, *before)
                else:
                    found = moments(samples.read(method, field, block, count), *before)
                outputs |= {name: (tuple(block), values) for name, values in zip(names, found, strict=True)}
        return outputs

    label = "statistics of the exact samples" if methods == ("exact",) else "statistics"
    todo = blocks(sizes, min(count, _FACTORS) if factored == methods else count)
    BlockPass(checkpointer, todo).run(label, work, target, list(sizes.statistics(methods)))
