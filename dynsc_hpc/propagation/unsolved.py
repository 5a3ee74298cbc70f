"""Telling the user of samples whose implicit solve has failed, while the reason is still known."""

from __future__ import annotations

import logging

import numpy as np

from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.stepping.ensemble import Ensemble

_MOST = 10  # named at a time


def warn_of_unsolved(setting: Setting, label: str, ensemble: Ensemble) -> None:
    """Collective. A lone run is left to end the study with its own account."""
    failures, time = ensemble.take_failures() if setting.space.names else [], setting.study.time
    if not setting.ranks.world.any(bool(failures)):
        return
    lines = []
    for run, step, account in failures[:_MOST]:
        point = ensemble.batch.points[run, : len(setting.space.names)]
        rows = np.flatnonzero((setting.space.samples == point).all(axis=1))
        lines.append(
            f"Among the {label}, {f'sample {rows[0]}' if rows.size else 'the run'} with "
            f"{setting.batch(point[None]).describe(0)} failed at t = {time.start + step * time.step:.6g} "
            f"(step {step}): {account}."
        )
    for line in [line for theirs in setting.ranks.groups.allgather(lines) for line in theirs][:_MOST]:
        logging.getLogger("dynsc_hpc").warning(line)
