"""How much more sensitive the samples are than the check runs.

Near a threshold, such as a reactor's ignition, a few samples amplify any error a thousandfold, and carry most of the
average error. A few dozen check runs rarely include one. But a sample that amplifies the surrogate's error amplifies
a small change of its parameters too, and that can be seen on the surrogate alone.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.surrogates.surrogate import Surrogate
from dynsc_hpc.uncertainty import designs

_SAMPLES = 512
_NUDGE = 1e-4  # of the width of a parameter's range
_MOST_NUMBERS = 10_000_000  # that are held; with more, only some of the saved times are looked at


def sensitivity_ratios(context: JobContext, surrogate: Surrogate, checks: Floats) -> Floats:
    """For each component: the samples' average sensitivity over that of the points `checks`, and at least 1.

    Collective.
    """
    groups, size = context.ranks.groups, len(context.model.components)
    points = np.vstack([checks, context.space.samples[:_SAMPLES]])
    signs = np.where(designs.random(len(points), points.shape[1], seed=0) < 0.5, -1.0, 1.0)
    both = np.vstack([points, points + _NUDGE * signs * np.ptp(surrogate.grid.box, axis=1)])
    stride = 1 + len(context.saved_steps) * len(points) * size // _MOST_NUMBERS
    changes: list[Floats] = []
    left: list[Flags] = []

    def receive(frame: Frame) -> None:
        if frame.index % stride == 0:
            plain, nudged = np.split(groups.concatenate(frame.fields[0]), 2)
            changes.append(np.sqrt(context.ranks.parts.sum(((nudged - plain) ** 2).sum(axis=1))))
        if frame.extrapolated is not None:
            left.append(np.logical_or(*np.split(groups.concatenate(frame.extrapolated), 2)))

    Sweep(context, "surrogate checks", context.batch(both), surrogate.start, receive, warns=False).finish(len(both))
    found = np.array(changes)
    kept, is_check = np.isfinite(found).all(axis=(0, 2)) & ~left[0], np.arange(len(points)) < len(checks)
    if not ((kept & is_check).any() and (kept & ~is_check).any()):
        return np.ones(size)
    of_checks, of_samples = (found[:, kept & which].mean(axis=1).max(axis=0) for which in (is_check, ~is_check))
    return np.maximum(1.0, of_samples / np.where(of_checks > 0, of_checks, np.inf))
