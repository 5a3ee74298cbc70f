"""A whole study, checked and with every default filled in."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomli_w
from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from dynsc_hpc.arrays import Ints
from dynsc_hpc.study.models import (
    BarModel,
    Block,
    Condition,
    Function,
    GeneratedMesh,
    Load,
    LorenzModel,
    Model,
    PythonModel,
    SolidModel,
    StencilModel,
    UserModel,
    to_model,
)
from dynsc_hpc.study.parameters import Parameter
from dynsc_hpc.study.sections import (
    Analysis,
    Checkpoint,
    Grid,
    Learning,
    Output,
    Quantity,
    QuantityName,
    Samples,
    Solver,
    Time,
)
from dynsc_hpc.study.values import Name, Section, Text

__all__ = [
    "Analysis",
    "BarModel",
    "Block",
    "Checkpoint",
    "Condition",
    "Function",
    "GeneratedMesh",
    "Grid",
    "Learning",
    "Load",
    "LorenzModel",
    "Model",
    "Output",
    "Parameter",
    "PythonModel",
    "Quantity",
    "Samples",
    "SolidModel",
    "Solver",
    "StencilModel",
    "Study",
    "Time",
    "UserModel",
]


class Study(Section):
    """Made by `load_study` or `parse_study`. The order of `parameters` is the column order everywhere."""

    source: Path = Field(exclude=True)
    title: Text
    parameters: dict[Name, Parameter] = Field(default_factory=dict)
    model: Annotated[Model, PlainValidator(to_model)]
    time: Time
    samples: Samples
    grid: Grid
    learning: Learning
    output: Output
    analysis: Analysis
    quantities: dict[QuantityName, Quantity] = Field(default_factory=dict)
    checkpoint: Checkpoint
    solver: Solver | None = None

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        source = (info.context or {}).get("source", Path("study"))
        optional = ("samples", "grid", "learning", "output", "analysis", "checkpoint")
        defaults = {"source": source, "title": source.stem, **{name: {} for name in optional}}
        return {**defaults, **super().from_written(given, info)}

    @field_validator("time", "grid", "learning", "output", mode="before")
    @classmethod
    def _fill_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        """Add the defaults that follow from earlier tables. If one of those is bad, its error is reported."""
        if not isinstance(given, Mapping):
            return given
        model = info.data.get("model")
        steps = info.data["time"].steps if "time" in info.data else 1
        solid = isinstance(model, SolidModel)
        defaults: dict[str | None, dict[str, Any]] = {
            "time": {"scheme": "verlet" if model and model.order == 2 else "rk4"},
            "learning": {
                "library": "elastic" if solid else "monomial",
                "degree": 1 if solid else 3,
                "every": max(1, steps // 1000),
            },
            "output": {"every": max(1, steps // 10)},
        }
        if isinstance(level := given.get("level"), Mapping):
            given = {**given, "level": {**dict.fromkeys(info.data.get("parameters", ()), 1), **level}}
        return {**defaults.get(info.field_name, {}), **given}

    def to_toml(self) -> str:
        """The study with its deck merged in, its defaults written out and its paths absolute."""
        return tomli_w.dumps(self.written())

    def saved_steps(self) -> Ints:
        """The steps whose fields are saved, rising from 0 to the last: (times,)."""
        last = self.time.steps
        extra = [0, last, *(step for step in self.output.steps if step < last)]
        return np.union1d(np.arange(self.output.first, last, self.output.every, dtype=np.int64), extra)
