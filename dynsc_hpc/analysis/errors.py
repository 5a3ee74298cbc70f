"""The errors of Dynamics SC and State SC, over the samples that were also solved exactly."""

from __future__ import annotations

import logging
from collections.abc import Mapping

import numpy as np

from dynsc_hpc.analysis.block_pass import BlockPass, DataBlock, Outputs, SampleSet, blocks
from dynsc_hpc.analysis.wasserstein import MOST_SAMPLES, wasserstein
from dynsc_hpc.arrays import Floats
from dynsc_hpc.storage.checkpoint_controller import CheckpointController
from dynsc_hpc.storage.result_layout import APPROXIMATE, Sizes

_SOLVES_A_BLOCK = 2_000_000  # over the square of the samples: about half a second's work


def _squares(values: Floats) -> Floats:
    return np.einsum("tsnc,tsnc->tsn", values, values)


def write_errors(checkpointer: CheckpointController, sizes: Sizes, samples: SampleSet) -> None:
    """All errors are relative to the largest norm of the exact field. Collective."""
    result, count = samples.result, int(samples.sound[: sizes.exact].sum())
    if not count:
        return
    todo = blocks(sizes, sizes.exact)
    norms = BlockPass(checkpointer, todo, sums=(len(sizes.fields), 3, sizes.times, count), peaks=(len(sizes.fields),))

    def differences(field: str, block: DataBlock) -> list[Floats]:
        """The squared nodal norms of the exact field and of each method's error."""
        exact = samples.read("exact", field, block, sizes.exact)
        return [_squares(exact), *(_squares(samples.read(m, field, block, sizes.exact) - exact) for m in APPROXIMATE)]

    def measure(block: DataBlock) -> Outputs:
        for k, field in enumerate(sizes.fields):
            squares = differences(field, block)
            norms.sums[k, :, block.times] += [each.sum(axis=2) for each in squares]
            norms.peaks[k] = max(norms.peaks[k], squares[0].max())
        return {}

    def pointwise(block: DataBlock) -> Outputs:
        outputs = {}
        for field, peak in zip(sizes.fields, norms.peaks, strict=True):
            for method, squares in zip(APPROXIMATE, differences(field, block)[1:], strict=True):
                errors = np.sqrt(squares / (peak or 1.0))
                outputs[f"errors/{method}/{field}/pointwise_average"] = tuple(block), errors.mean(axis=1)
                outputs[f"errors/{method}/{field}/pointwise_maximum"] = tuple(block), errors.max(axis=1)
        return outputs

    norms.run("errors", measure, result, [])
    for field, (exact, *misses) in zip(sizes.fields, np.sqrt(norms.sums), strict=True):
        for method, miss in zip(APPROXIMATE, misses, strict=True):
            for name, errors in (("average", miss.mean(axis=1)), ("maximum", miss.max(axis=1))):
                checkpointer.io.write_once(result, f"errors/{method}/{field}/{name}", (), errors / (exact.max() or 1.0))
    names = [
        f"errors/{m}/{f}/pointwise_{name}" for m in APPROXIMATE for f in sizes.fields for name in ("average", "maximum")
    ]
    with checkpointer.keeping("survey of errors", norms):  # a restart in the second pass need not repeat the first
        BlockPass(checkpointer, todo).run("pointwise errors", pointwise, result, names)


def write_wasserstein(
    checkpointer: CheckpointController, sizes: Sizes, samples: SampleSet, scales: Mapping[str, float]
) -> None:
    """Per time and node, on all fields joined, each over its scale. Collective."""
    if not samples.sound[: sizes.exact].any():
        return
    distances_pass = BlockPass(
        checkpointer,
        blocks(sizes, sizes.exact, _SOLVES_A_BLOCK // (min(sizes.exact, MOST_SAMPLES) ** 2 + 400) + 1),
        sums=(1,),
    )

    def clouds(method: str, block: DataBlock) -> Floats:
        fields = [samples.read(method, field, block, sizes.exact) / scales.get(field, 1.0) for field in sizes.fields]
        return np.ascontiguousarray(np.concatenate(fields, axis=3).swapaxes(1, 2))

    def work(block: DataBlock) -> Outputs:
        outputs, exact = {}, clouds("exact", block)
        for method in APPROXIMATE:
            other, distances = clouds(method, block), np.empty(exact.shape[:2])
            for cell in np.ndindex(distances.shape):
                distances[cell] = wasserstein(exact[cell], other[cell])
            distances_pass.sums += np.isnan(distances).sum()
            outputs[f"errors/{method}/wasserstein"] = tuple(block), distances
        return outputs

    distances_pass.run(
        "Wasserstein distances", work, samples.result, [f"errors/{method}/wasserstein" for method in APPROXIMATE]
    )
    if distances_pass.sums[0]:
        logging.getLogger("dynsc_hpc").warning(
            f"{distances_pass.sums[0]:.0f} Wasserstein solves did not converge. Those distances are NaN."
        )
