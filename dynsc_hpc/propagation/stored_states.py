"""Saved states of the collocation runs, on which dynamics can be compared without a further run."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.result_layout import COLLOCATION
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.surrogates.perturbation import off_equilibrium


def stored_states(context: JobContext, file: SharedFile, count: int) -> Iterator[Floats]:
    """Up to `count` states (local nodes, components), spread over the times and the runs.

    Those of a quasi-static run are moved off equilibrium, where they would show no force.
    Collective over the mesh parts.
    """
    name = f"{COLLOCATION}/{context.model.fields[0]}"
    times, runs = file.shape(name)[:2]
    count = min(count, (times - 1) * runs)
    for k in range(count):
        time, run = times - 1 - k * (times - 1) // count, k % runs
        states = context.model.with_ghosts(context.io.read(file, name, (time,), slice(run, run + 1)))
        yield (off_equilibrium(context.model, states, k) if context.model.static else states)[0]


def rates_at(ensemble: Ensemble, state: Floats) -> Floats:
    """Every run's internal rates at one state: (runs, owned, components). Collective over the mesh parts."""
    rates = np.empty((len(ensemble), ensemble.model.owned, state.shape[1]))
    with np.errstate(all="ignore"):
        ensemble.evaluate(np.broadcast_to(state, (len(ensemble), *state.shape)), rates)
    return rates


def relative_size(context: JobContext, squares: Floats, reference: Floats) -> Floats:
    """From this rank's sums of squares (n, components) and (components,): (n,). Collective over the parts.

    An ODE's states may have units of their own, so each is measured against itself.
    """
    both = context.ranks.parts.sum(np.vstack([squares, reference]))
    both = both.sum(axis=1, keepdims=True) if context.model.translation_invariant else both
    return np.sqrt(both[:-1] / np.where(both[-1] > 0, both[-1], 1.0)).max(axis=1)
