"""Exact ensembles of small models, without a job around them."""

import numpy as np
from studies import write

from dynsc_hpc.models.batch import Batch
from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.model_types import make_domain, make_model

ROBERTSON = """
def rates(t, y, k):
    r1, r2, r3 = 0.04 * k * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
    return r3 - r1, r1 - r2 - r3, r2
"""
VAN_DER_POL = "def rates(t, y, k):\n    return y[1], k * (1 - y[0] ** 2) * y[1] - y[0]\n"


def model_of(folder, code, initial, time, output=None, team=None, **keys):
    """The model of `rates` in `code`, with the one parameter k, on the mesh parts of `team`."""
    if "def graph" in code:
        keys |= {"type": "stencil", "graph": "model.py:graph"}
    if "def forcing" in code:
        keys |= {"forcing": "model.py:forcing"}
    model = {"type": "python", "rates": "model.py:rates", "initial": initial, **keys}
    tables = {"parameters": {"k": {"uniform": [1, 2]}}, "model": model, "time": time, "output": output or {}}
    return model_in(load_study(write(folder, tables, "import math\n" + code)), team)


def model_in(study, team=None):
    team, names = team or world().alone(), tuple(study.parameters)
    domain = make_domain(study, Batch(names, np.ones((1, len(names)))))
    return make_model(study, domain.cut(team.size)(team.rank), team)


def ensemble_of(model, ks):
    return Ensemble(model, model, Batch(tuple(model.study.parameters), np.array(ks, float).reshape(len(ks), -1)))


def solve(model, ks):
    """The ensemble at its end, the saved times, and the fields then: (times, fields, runs, owned, components)."""
    ensemble, steps, frames = ensemble_of(model, ks), model.study.saved_steps(), []
    for step in steps.tolist():
        ensemble.advance_to(step)
        frames.append(ensemble.fields())
    return ensemble, model.study.time.at(steps), np.array(frames)


def own_scale_error(found, truth):
    """The largest error of any state, over that state's largest magnitude. The states are the last axis."""
    others = tuple(range(truth.ndim - 1))
    return (np.abs(found - truth).max(axis=others) / np.abs(truth).max(axis=others)).max()
