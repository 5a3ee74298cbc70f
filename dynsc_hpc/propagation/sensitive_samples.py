"""How much larger the samples' errors are than those of the check runs.

Near a threshold, such as a reactor's ignition, a few samples amplify any error a thousandfold, and carry most of the
average error. A few dozen check runs rarely include one. But such a sample can be found without the exact model: it
differs most between the surrogate and a finer fit of it. Where there is no finer fit, it is also the sample that
reacts most to a small change of its parameters.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble
from dynsc_hpc.storage.result_layout import CHECKS
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.uncertainty import designs

_SAMPLES = 512
_NUDGE = 1e-4  # of the width of a parameter's range
_MOST_NUMBERS = 10_000_000  # that are held; with more, only some of the saved times are looked at


def sensitivity_ratios(context: JobContext, result: SharedFile, correction: Correction, checks: int) -> Floats:
    """For an ODE: what takes the average and the worst error of the first `checks` check runs to the samples'.

    It is (2, components). Collective.
    """
    surrogate, field, size = correction.surrogate, context.model.fields[0], len(context.model.components)
    points = np.vstack([result.read(f"{CHECKS}/parameters")[:checks], context.space.samples[:_SAMPLES]])
    stride = 1 + len(context.saved_steps) * len(points) * size // _MOST_NUMBERS
    with context.progress.phase("learning"):
        finer = context.checkpointer.interruptible("the learning", surrogate.finer)
    signs = np.where(designs.random(len(points), points.shape[1], seed=0) < 0.5, -1.0, 1.0)
    others = points if finer else points + _NUDGE * signs * np.ptp(surrogate.grid.box, axis=1)
    plain, plain_holds = _trajectories(context, surrogate.start, points, stride)
    other, other_holds = _trajectories(context, finer or surrogate.start, others, stride)
    if finer:  # the answer that it is compared with is the corrected one
        weights = surrogate.grid.weights(points)
        for states, index in zip(plain, range(0, len(context.saved_steps), stride), strict=True):
            if (defect := correction.defect(index, field)).weight:
                states += defect.weight * weights @ context.ranks.parts.sum(defect.values.sum(axis=1))
    changes, is_check = np.abs(other - plain), np.arange(len(points)) < checks
    kept = plain_holds & other_holds
    if not ((kept & is_check).any() and (kept & ~is_check).any()):
        return np.ones((2, size))
    of_checks, of_samples = (_average_and_worst(changes[:, kept & which]) for which in (is_check, ~is_check))
    ratios, least = of_samples / np.where(of_checks > 0, of_checks, np.inf), np.ones((2, size))
    if finer:  # only the share of the check runs' error that the finer fit removes may be scaled down
        exact = result.read(f"{CHECKS}/exact/{field}")[::stride, :checks, 0]
        errors = _average_and_worst(np.abs(exact - plain[:, :checks])[:, kept[:checks]])
        least[0] = np.where(errors[0] > 0, 1 - of_checks[0] / np.where(errors[0] > 0, errors[0], 1.0), 1.0)
    return np.maximum(ratios, least)


def _average_and_worst(errors: Floats) -> Floats:
    """From (times, runs, components) to (2, components), each at its worst time."""
    return np.array([errors.mean(axis=1).max(axis=0), errors.max(axis=(0, 1))])


def _trajectories(
    context: JobContext, start: Callable[[Batch], AbstractEnsemble], points: Floats, stride: int
) -> tuple[Floats, Flags]:
    """The states (times, points, components), and which runs stayed finite and inside the learned region."""
    groups, states, left = context.ranks.groups, list[Floats](), np.zeros(len(points), bool)

    def receive(frame: Frame) -> None:
        if frame.index % stride == 0:
            states.append(context.ranks.parts.sum(groups.concatenate(frame.fields[0]).sum(axis=1)))
        if frame.extrapolated is not None:
            left[:] = groups.concatenate(frame.extrapolated)

    Sweep(context, "surrogate checks", context.batch(points), start, receive, warns=False).finish(len(points))
    return np.array(states), np.isfinite(states).all(axis=(0, 2)) & ~left
