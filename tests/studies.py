"""Running studies in tests, on however many ranks the test has."""

from pathlib import Path

import numpy as np
import tomli_w

import dynsc_hpc
from dynsc_hpc.parallel.team import world

INPUT = Path(__file__).resolve().parents[1] / "input"
QUICK = {"analysis.wasserstein": False}
SINDY_ALONE = {"learning.library": "monomial", "accuracy.max_exact": 0}
"""The monomial library as it is fitted to the runs, with no further exact run to check it or to stand in for it."""


def run(study, folder, overrides=(), **options):
    """The open result of a shipped study, given by its name, or of a study file."""
    path = INPUT / f"{study}.toml" if isinstance(study, str) else study
    dynsc_hpc.run(path, folder, {**QUICK, **dict(overrides)}, quiet=True, **options)
    return dynsc_hpc.Result(folder)


def write(folder, keys, code=""):
    """A study file with these keys, beside a model.py with this code. Collective."""

    def make():
        (folder / "model.py").write_text("import numpy as np\n" + code)
        (folder / "study.toml").write_text(tomli_w.dumps(keys))

    world().on_root(make)
    return folder / "study.toml"


def ode(folder, code, parameters, initial, step, steps, samples=8, **tables):
    """A study of the function `rates` in `code`, with uniform parameters and every sample solved exactly."""
    model = {"type": "python", "rates": "model.py:rates", "initial": initial, **tables.pop("model", {})}
    if "def forcing" in code:
        model["forcing"] = "model.py:forcing"
    keys = {
        "parameters": {name: {"uniform": ends} for name, ends in parameters.items()},
        "model": model,
        "time": {"step": step, "steps": steps, **tables.pop("time", {})},
        "samples": {"count": samples, "exact": "all"},
        **tables,
    }
    return write(folder, keys, code)


def error(result, method="dynamics_sc", field=None):
    """The average error at each saved time."""
    return result[f"errors/{method}/{field or result.fields[0]}/average"][()]


def kept_terms(result, epoch=-1):
    """For each equation, the names of the terms that any run keeps at any node."""
    names, kept = result.lines("surrogate/terms"), (result["surrogate/coefficients"][epoch] != 0).any(axis=(0, 1))
    return [{names[k] for k in np.flatnonzero(row)} for row in kept]


def gap(a, b):
    """The largest difference, against the largest value."""
    a, b = np.asarray(a), np.asarray(b)
    return np.abs(a - b).max() / np.abs(b).max()
