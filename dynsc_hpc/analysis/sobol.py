"""Sobol indices of each field at every node and time, from sums over rounds of a quasi-random design."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.analysis.survey import Block, Cohort, Outputs, Survey, blocks
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.storage.result_layout import COLLOCATION, Sizes
from dynsc_hpc.storage.shared_file import Dataset, SharedFile
from dynsc_hpc.uncertainty.sensitivity import SobolDesign


def index_datasets(sizes: Sizes, parameters: int) -> dict[str, Dataset]:
    unknown = Dataset((sizes.times, parameters, sizes.nodes, sizes.components), fill=np.nan)
    return {f"sobol/{field}/{kind}": unknown for field in sizes.fields for kind in ("first", "total")}


def sum_datasets(sizes: Sizes, design: SobolDesign) -> dict[str, Dataset]:
    return {
        f"sums/{field}": Dataset((design.terms, sizes.times, sizes.nodes, sizes.components)) for field in sizes.fields
    }


def add_sobol_sums(
    setting: Setting, sizes: Sizes, design: SobolDesign, cohort: Cohort, earlier: SharedFile | None
) -> None:
    """Write the sums so far to the cohort's file, and after the last round the indices. Collective."""
    result, last = cohort.result, cohort.rows.stop == len(design.points)
    scales = {name: result.read(f"surrogate/size/{name}").max() / np.sqrt(sizes.nodes) for name in sizes.fields}

    def work(block: Block) -> Outputs:
        outputs = {}
        for field in sizes.fields:
            index = (block.times, slice(None), block.nodes)
            values = cohort.file.read(f"trajectories/dynamics_sc/{field}", index).swapaxes(0, 1)
            values[~cohort.sound] = np.nan
            sums = design.sums(values, result.read(f"{COLLOCATION}/{field}", (block.times, 0, block.nodes)))
            sums += earlier.read(f"sums/{field}", (slice(None), *block)) if earlier else 0.0
            outputs[f"sums/{field}"] = (slice(None), *block), sums
            for kind, indices in zip(("first", "total"), design.indices(sums, scales[field]), strict=True):
                outputs[f"sobol/{field}/{kind}"] = index, indices.swapaxes(0, 1)
        return outputs

    names = index_datasets(sizes, 0) if last else sum_datasets(sizes, design)
    Survey(setting, blocks(sizes, len(cohort.rows))).run(
        "Sobol indices", work, result if last else cohort.file, list(names)
    )
