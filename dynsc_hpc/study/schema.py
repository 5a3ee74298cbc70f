"""A whole study, checked and with every default filled in."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field, PlainValidator, ValidationInfo, field_validator

from dynsc_hpc.arrays import Ints
from dynsc_hpc.study.learning_config import (
    AccuracyConfig,
    LearningConfig,
    with_accuracy_defaults,
    with_learning_defaults,
)
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.model_types import to_model
from dynsc_hpc.study.parameters import Parameter
from dynsc_hpc.study.sections import (
    AnalysisConfig,
    CheckpointConfig,
    GridConfig,
    QuantityConfig,
    QuantityName,
    SamplesConfig,
    SolverConfig,
)
from dynsc_hpc.study.time_config import OutputConfig, TimeConfig, saved_steps, with_output_defaults, with_time_defaults
from dynsc_hpc.study.values import Name, Section, Text


class Study(Section):
    """Made by `load_study` or `parse_study`. The order of `parameters` is the column order everywhere."""

    source: Path = Field(exclude=True)
    title: Text
    parameters: dict[Name, Parameter] = Field(default_factory=dict)
    model: Annotated[ModelConfig, PlainValidator(to_model)]
    time: TimeConfig
    samples: SamplesConfig
    grid: GridConfig
    learning: LearningConfig
    output: OutputConfig
    analysis: AnalysisConfig
    quantities: dict[QuantityName, QuantityConfig] = Field(default_factory=dict)
    checkpoint: CheckpointConfig
    solver: SolverConfig | None = None
    accuracy: AccuracyConfig

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        source = (info.context or {}).get("source", Path("study"))
        optional = ("samples", "grid", "learning", "output", "analysis", "checkpoint", "accuracy")
        defaults = {"source": source, "title": source.stem, **{name: {} for name in optional}}
        keys = {**defaults, **super().from_written(given, info)}
        if info.context is not None:
            info.context["written"] = keys  # a table's defaults may depend on a later table
        return keys

    @field_validator("time", mode="before")
    @classmethod
    def _fill_time(cls, given: Any, info: ValidationInfo) -> Any:
        output = (info.context or {}).get("written", {}).get("output")
        return with_time_defaults(given, info.data.get("model"), output) if isinstance(given, Mapping) else given

    @field_validator("output", mode="before")
    @classmethod
    def _fill_output(cls, given: Any, info: ValidationInfo) -> Any:
        """If an earlier table is bad, its error is the one that is reported."""
        known = isinstance(given, Mapping) and "time" in info.data
        return with_output_defaults(given, info.data["time"]) if known else given

    @field_validator("grid", mode="before")
    @classmethod
    def _fill_grid(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping) and isinstance(level := given.get("level"), Mapping):
            return {**given, "level": {**dict.fromkeys(info.data.get("parameters", ()), 1), **level}}
        return given

    @field_validator("learning", mode="before")
    @classmethod
    def _fill_learning(cls, given: Any, info: ValidationInfo) -> Any:
        if not (isinstance(given, Mapping) and "time" in info.data and "model" in info.data):
            return given
        return with_learning_defaults(given, info.data["model"], info.data["time"].steps)

    @field_validator("accuracy", mode="before")
    @classmethod
    def _fill_accuracy(cls, given: Any, info: ValidationInfo) -> Any:
        if not (isinstance(given, Mapping) and "model" in info.data):
            return given
        grid = (info.context or {}).get("written", {}).get("grid")
        grid_is_set = not isinstance(grid, Mapping) or bool(grid.keys() & {"level", "tolerance"})
        return with_accuracy_defaults(given, info.data["model"], info.data.get("solver") is None, grid_is_set)

    def to_toml(self) -> str:
        """The study with its deck merged in, its defaults written out and its paths absolute."""
        return tomli_w.dumps(self.written())

    def saved_steps(self) -> Ints:
        """The steps whose fields are saved, rising from 0 to the last: (times,)."""
        return saved_steps(self.time, self.output)
