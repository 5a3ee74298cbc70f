"""The datasets of a result whose sizes are known before the run."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.storage.shared_file import Dataset

APPROXIMATE = ("dynamics_sc", "state_sc")
"""The methods whose errors are measured."""
MOMENTS = ("mean", "std", "min", "max")
COLLOCATION = "surrogate/collocation"
CHECKS = "checks"
"""The group of the check runs: exact runs off the grid, on which the surrogate is judged."""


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
    checks: int = 0
    """The check runs for which there is room. They are made only if they are needed."""
    recorded: Mapping[str, tuple[int, int]] = dataclasses.field(default_factory=dict)
    """The rows and the components of each field that is saved beside the nodal ones."""
    totals: tuple[str, ...] = ()
    """The paths of the numbers that the exact runs record."""

    @property
    def methods(self) -> tuple[str, ...]:
        return APPROXIMATE * bool(self.runs) + ("exact",) * bool(self.exact)

    @property
    def trajectory_bytes(self) -> int:
        return 8 * self.times * sum(rows * components for rows, components in self.extents.values())

    @property
    def extents(self) -> dict[str, tuple[int, int]]:
        """The rows and the components of every field that is saved, nodal or recorded."""
        return {**dict.fromkeys(self.fields, (self.nodes, self.components)), **self.recorded}

    def trajectories(self, group: str, runs: int) -> dict[str, Dataset]:
        """A recorded field stays NaN where nothing gives it, as with another program's runs."""
        return {
            f"{group}/{name}": Dataset((self.times, runs, *extent), fill=np.nan if name in self.recorded else None)
            for name, extent in self.extents.items()
            if runs
        }

    def run_totals(self, runs: int) -> dict[str, Dataset]:
        return dict.fromkeys(self.totals, Dataset((self.times, runs), fill=np.nan))

    def statistics(self, methods: tuple[str, ...]) -> dict[str, Dataset]:
        unknown = Dataset((self.times, self.nodes, self.components), fill=np.nan)
        return {f"statistics/{m}/{field}/{name}": unknown for m in methods for field in self.fields for name in MOMENTS}


def result_datasets(sizes: Sizes, trajectories: bool, wasserstein: bool) -> dict[str, Dataset]:
    by_time, by_node = Dataset((sizes.times,), fill=np.nan), Dataset((sizes.times, sizes.nodes), fill=np.nan)
    datasets = {"failed": Dataset((sizes.samples,), bool), **sizes.statistics(sizes.methods)}
    kept = {"dynamics_sc": sizes.samples, "state_sc": sizes.samples, "exact": sizes.exact}
    datasets |= {f"failures/{method}": Dataset((kept[method],), bool) for method in sizes.methods}
    datasets |= sizes.run_totals(sizes.runs or 1)
    for method in sizes.methods if trajectories else ():
        datasets |= sizes.trajectories(f"trajectories/{method}", kept[method])
        datasets[f"valid/{method}"] = Dataset((sizes.times,), bool)
    if not sizes.runs:
        return datasets
    datasets |= sizes.trajectories(COLLOCATION, sizes.runs) | sizes.trajectories("surrogate/defect", sizes.runs)
    datasets["valid/collocation"] = Dataset((sizes.times,), bool)
    datasets |= dict.fromkeys(("solved_exactly", "extrapolated"), Dataset((sizes.samples,), bool))
    if sizes.checks:
        datasets |= sizes.trajectories(f"{CHECKS}/exact", sizes.checks)
        datasets |= sizes.trajectories(f"{CHECKS}/dynamics_sc", sizes.checks)
        datasets |= {f"{CHECKS}/{name}": Dataset((sizes.checks,), bool) for name in ("made", "compared")}
        datasets[f"{CHECKS}/sensitivity_ratios"] = Dataset((2, sizes.components), fill=1.0)
    by_component = Dataset((sizes.times, sizes.components), fill=np.nan)
    for field in sizes.fields:
        for group in ("component_estimates", "surrogate/component_fit_error", "surrogate/component_grid_error"):
            datasets[f"{group}/{field}"] = by_component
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
