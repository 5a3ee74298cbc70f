"""Whether sound outside runs are runs of this study: they start where it starts, and each parameter has an effect."""

from __future__ import annotations

import itertools
import logging
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.process_grid import ProcessGrid

ROUND_OFF, INTERPOLATED = 1e-6, 1e-2
"""The error of a start that was saved, and of one that was not, as shares of the field's size."""
_SAME_START = 1e-3  # a start that differs by more than this share of its own size is another start
_PERMUTED_AT_MOST = 7


def allowed_at_start(model: Model, expected: Floats, size: Floats, share: float) -> Floats:
    """How far each component may start from what is `expected`, in a field of this `size` that is off by `share`.

    Collective over the mesh parts.
    """
    scales = model.parts.max(np.array([np.abs(expected).max(axis=0, initial=0.0), size]))
    at_start, overall = scales.max(axis=1, keepdims=True) if model.translation_invariant else scales
    return np.asarray(_SAME_START * at_start + share * overall)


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


def _idle_parameters(batch: Batch, outcomes: Sequence[Hashable]) -> list[str]:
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


def warn_of_idle_parameters(ranks: ProcessGrid, batch: Batch, digests: Sequence[bytes]) -> None:
    """`digests` has one for each of this sample group's runs, from this rank's nodes. Collective."""
    whole = list(zip(*ranks.parts.allgather(digests), strict=True))
    if idle := _idle_parameters(batch, [each for group in ranks.groups.allgather(whole) for each in group]):
        logging.getLogger("dynsc_hpc").warning(
            f"The runs that differ only in {' or in '.join(idle)} are identical, so that parameter had no effect "
            "and may never have reached the solver. The result shows no spread from it. Check the solver's input, "
            "and that each run has its own output."
        )
