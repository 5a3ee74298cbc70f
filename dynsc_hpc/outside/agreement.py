"""Whether sound outside runs are runs of this study: they start where it starts, and each parameter has an effect."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch

SAME_START = 1e-3
"""A start that differs by more than this share of its own size is another start."""
_PERMUTED_AT_MOST = 7


def other_start(found: Floats, expected: Floats, allowed: Floats, components: Sequence[str]) -> str:
    """How one field's start (nodes, components) differs from the study's by more than is `allowed`; or nothing."""
    excess = np.abs(found - expected) - allowed
    if not (excess > 0).any():
        return ""
    node = int(excess.max(axis=1).argmax())
    theirs, ours = (f"[{', '.join(f'{value + 0:.6g}' for value in each[node])}]" for each in (found, expected))
    if len(components) > _PERMUTED_AT_MOST:
        k = int(excess[node].argmax())
        return f"{components[k]} = {found[node, k]:.6g}, and the study at {expected[node, k]:.6g}"
    for order in map(list, itertools.permutations(range(len(components)))):
        if (np.abs(found[:, order] - expected) <= allowed[..., order]).all():
            return f"{theirs}, and the study at {ours}, as if its columns were not in the order {', '.join(components)}"
    return f"{theirs}, and the study at {ours}"


def idle_parameters(batch: Batch, outcomes: Sequence[Hashable]) -> list[str]:
    """The parameters that changed nothing: all runs that differ in that one alone have the same `outcomes`."""
    idle = []
    for column, name in enumerate(batch.names):
        lines: dict[tuple[float, ...], dict[float, Hashable]] = defaultdict(dict)
        for point, outcome in zip(batch.points.tolist(), outcomes, strict=True):
            lines[(*point[:column], *point[column + 1 :])][point[column]] = outcome
        varied = [set(line.values()) for line in lines.values() if len(line) > 1]
        if varied and all(len(line) == 1 for line in varied):
            idle.append(name)
    return idle
