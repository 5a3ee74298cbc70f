"""The `[time]` and `[output]` tables: the steps of a run, and which of them are saved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from dynsc_hpc.arrays import Ints
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.values import (
    BadKey,
    Count,
    Flag,
    Many,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    named_in,
)


class TimeConfig(Section):
    scheme: Annotated[str, named_in(SCHEMES)]
    step: Positive
    steps: Count
    start: Number = 0.0
    chebyshev: Flag = True
    petsc_options: Text = ""
    tolerance: Positive = 1e-10
    max_iterations: Count = 50

    def at(self, step: Any) -> Any:
        """The time of a step, or of an array of them."""
        return self.start + step * self.step


class OutputConfig(Section):
    every: Count
    first: Whole = 0
    steps: Many[Whole] = ()
    trajectories: Flag = True


def with_time_defaults(given: Mapping[str, Any], model: ModelConfig | None, output: Any) -> Mapping[str, Any]:
    """The `[time]` table as written, with the defaults that follow from the model. `output` is as written too."""
    return {"scheme": "verlet" if model and model.order == 2 else "rk4", **given}


def with_output_defaults(given: Mapping[str, Any], time: TimeConfig) -> Mapping[str, Any]:
    """The `[output]` table as written, with the defaults that follow from the time."""
    return {"every": max(1, time.steps // 10), **given}


def saved_steps(time: TimeConfig, output: OutputConfig) -> Ints:
    """The steps whose fields are saved, rising from 0 to the last: (times,)."""
    extra = [0, time.steps, *(step for step in output.steps if step < time.steps)]
    return np.union1d(np.arange(output.first, time.steps, output.every, dtype=np.int64), extra)


def check_scheme_suits(time: TimeConfig, model: ModelConfig) -> None:
    """Raise BadKey if the scheme cannot step this model."""
    if not SCHEMES.find(time.scheme).suits(model):
        suited = [name for name in SCHEMES.names() if SCHEMES.find(name).suits(model)]
        raise BadKey(
            "time.scheme",
            f"'{time.scheme}' does not suit a {model.type} model of order {model.order}. "
            f"Choose from: {', '.join(suited)}.",
        )
