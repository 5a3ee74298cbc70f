"""Telling the user of samples whose implicit solve has failed, while the reason is still known."""

from __future__ import annotations

import logging

import numpy as np

from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble

_MOST = 10  # named at a time


def warn_of_unsolved(context: JobContext, label: str, ensemble: AbstractEnsemble) -> None:
    """Collective. A lone run ends the study with its own account, and probes of the error show in the estimate."""
    if not context.space.names or ensemble.batch.names != context.space.names:
        return
    failures, time = ensemble.take_failures(), context.study.time
    if not context.ranks.world.any(bool(failures)):
        return
    lines = []
    for run, step, account in failures[:_MOST]:
        rows = np.flatnonzero((context.space.samples == ensemble.batch.points[run]).all(axis=1))
        lines.append(
            f"{label.capitalize()}: {f'sample {rows[0]}' if rows.size else 'the run'} with "
            f"{ensemble.batch.describe(run)} failed at t = {time.at(step):.6g} "
            f"(step {step}): {account}."
        )
    for line in [line for theirs in context.ranks.groups.allgather(lines) for line in theirs][:_MOST]:
        logging.getLogger("dynsc_hpc").warning(line)
