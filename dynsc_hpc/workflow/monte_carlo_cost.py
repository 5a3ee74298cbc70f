"""What one exact run would take in a Monte Carlo study of all the samples. It is reported, and decides nothing."""

from __future__ import annotations

import time
from collections.abc import Mapping

import numpy as np

from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.tile import Tile

_MOST_LANES = 1024
_STAGE_SECONDS, _ADAPTIVE_STAGE_SECONDS = 1e-5, 5e-5
"""What an integrator adds to each call of the rates, whatever the number of runs. A high figure claims less saving."""


def _call_seconds(model: Model, batch: Batch, runs: int) -> float:
    """One evaluation of an ODE's rates at the start, for so many runs at once."""
    lanes = batch[:runs].padded(model.widths(runs)[0])
    tile, best = Tile(model, range(runs), lanes, model.dynamics(lanes)), np.inf
    rates = np.empty_like(tile.fields[0])
    for _ in range(2):
        began = time.perf_counter()
        tile.rates(tile.time(0), tile.fields[0], rates)
        best = min(best, time.perf_counter() - began)
    best += _ADAPTIVE_STAGE_SECONDS if model.study.time.adaptive else _STAGE_SECONDS
    return best * max(1.0, runs / len(lanes))


def run_seconds(model: Model, samples: Batch, seconds: Mapping[str, float], runs: Mapping[str, int]) -> float:
    """From the phase with the most exact `runs`. Not collective.

    A vectorised ODE takes far less than ten times as long for ten times the runs, so that gain is measured too.
    """
    phase = max(runs, key=lambda name: runs[name] if name in seconds else 0)
    each, count = seconds.get(phase, 0.0) / runs[phase], min(len(samples), _MOST_LANES)
    if model.spatial or model.study.solver or not model.keys.reads_all_parameters or runs[phase] >= count:
        return each
    few, many = _call_seconds(model, samples, runs[phase]), _call_seconds(model, samples, count)
    return each * min(1.0, max(many, few) / count / (few / runs[phase]))
