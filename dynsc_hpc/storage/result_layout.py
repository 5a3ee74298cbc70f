"""The datasets of a result whose sizes are known before the run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.storage.shared_file import Dataset

APPROXIMATE = ("dynamics_sc", "state_sc")
"""The methods whose errors are measured."""
MOMENTS = ("mean", "std", "min", "max")
COLLOCATION = "surrogate/collocation"


@dataclass(frozen=True)
class Sizes:
    fields: tuple[str, ...]
    times: int
    nodes: int
    components: int
    samples: int
    exact: int
    runs: int
    """The collocation nodes. A study with no parameters has none, and is one exact run."""

    @property
    def methods(self) -> tuple[str, ...]:
        return APPROXIMATE * bool(self.runs) + ("exact",) * bool(self.exact)

    @property
    def trajectory_bytes(self) -> int:
        return 8 * len(self.fields) * self.times * self.nodes * self.components

    def trajectories(self, group: str, runs: int) -> dict[str, Dataset]:
        shape = (self.times, runs, self.nodes, self.components)
        return {f"{group}/{field}": Dataset(shape) for field in self.fields if runs}

    def statistics(self, methods: tuple[str, ...]) -> dict[str, Dataset]:
        unknown = Dataset((self.times, self.nodes, self.components), fill=np.nan)
        return {f"statistics/{m}/{field}/{name}": unknown for m in methods for field in self.fields for name in MOMENTS}


def result_datasets(sizes: Sizes, trajectories: bool, wasserstein: bool) -> dict[str, Dataset]:
    by_time, by_node = Dataset((sizes.times,), fill=np.nan), Dataset((sizes.times, sizes.nodes), fill=np.nan)
    datasets = {"failed": Dataset((sizes.samples,), bool), **sizes.statistics(sizes.methods)}
    kept = {"dynamics_sc": sizes.samples, "state_sc": sizes.samples, "exact": sizes.exact}
    for method in sizes.methods if trajectories else ():
        datasets |= sizes.trajectories(f"trajectories/{method}", kept[method])
        datasets[f"valid/{method}"] = Dataset((sizes.times,), bool)
    if not sizes.runs:
        return datasets
    datasets |= sizes.trajectories(COLLOCATION, sizes.runs) | sizes.trajectories("surrogate/defect", sizes.runs)
    datasets["valid/collocation"] = Dataset((sizes.times,), bool)
    for field in sizes.fields:
        groups = ("estimates", "surrogate/size", "surrogate/correction", "surrogate/fit_error", "surrogate/grid_error")
        datasets |= {f"{group}/{field}": by_time for group in groups}
    for method in APPROXIMATE if sizes.exact else ():
        if wasserstein:
            datasets[f"errors/{method}/wasserstein"] = by_node
        for field in sizes.fields:
            for name in ("average", "maximum"):
                datasets[f"errors/{method}/{field}/{name}"] = by_time
                datasets[f"errors/{method}/{field}/pointwise_{name}"] = by_node
    return datasets
