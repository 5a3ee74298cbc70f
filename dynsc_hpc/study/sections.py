"""The tables of a study other than its parameters and its model."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from dynsc_hpc.study.solid_config import DERIVED_FIELDS
from dynsc_hpc.study.values import (
    BadKey,
    Count,
    File,
    Flag,
    Folder,
    Fraction,
    Integer,
    Key,
    Many,
    NonNegative,
    Number,
    Positive,
    Section,
    Text,
    one_of,
    to_flag,
    to_whole,
    within,
    word_or,
)
from dynsc_hpc.text import shorten, to_path

MAX_SAMPLES = 10**8
FIELDS = ("state", "displacement", "velocity", *DERIVED_FIELDS)

FieldName = Annotated[str, one_of(*FIELDS)]
SampleCount = Annotated[Integer, within(1, MAX_SAMPLES)]


class SamplesConfig(Section):
    count: SampleCount = 512
    seed: Annotated[Integer, within(0, 2**63 - 1)] = 1
    method: Annotated[str, one_of("random", "lhs", "sobol")] = "random"
    file: File | None = None
    exact: Annotated[int | Literal["all"], word_or("all", to_whole)] = 0
    exact_from: Folder | None = None
    correlation: Many[Many[Number]] | None = None

    @field_validator("exact")
    @classmethod
    def _at_most_all(cls, exact: int | str, info: ValidationInfo) -> int | str:
        drawn = info.data.get("file") is None
        return min(exact, info.data.get("count", exact)) if drawn and isinstance(exact, int) else exact

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.correlation is None:
            return self
        if self.file:
            raise BadKey("correlation", "the samples of samples.file carry their own. Remove one of the two.")
        if not self.correlation or any(len(row) != len(self.correlation) for row in self.correlation):
            raise BadKey("correlation", "must be square, with a row and a column for each parameter.")
        matrix = np.array(self.correlation)
        if not np.allclose(matrix, matrix.T, rtol=0) or not np.allclose(matrix.diagonal(), 1, rtol=0):
            raise BadKey("correlation", "must be symmetric, with ones on its diagonal.")
        if (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-12:
            raise BadKey(
                "correlation",
                f"must be positive definite, but has the eigenvalue {least:.3g}. Weaken the correlations.",
            )
        return self


def _to_level(given: Any) -> int | dict[str, int]:
    if isinstance(given, Mapping):
        return {name: to_whole(level) for name, level in given.items()}
    return to_whole(given)


class GridConfig(Section):
    kind: Annotated[str, one_of("smolyak", "tensor")] = "smolyak"
    level: Annotated[int | dict[str, int], BeforeValidator(_to_level)] = 1
    tolerance: Positive | None = None
    max_runs: Count = 200


class AnalysisConfig(Section):
    scales: dict[FieldName, Positive] = Field(default_factory=dict)
    wasserstein: Flag = True
    sobol: Flag = False
    sobol_samples: SampleCount | None = None
    quantiles: Many[Fraction] = ()
    limits: dict[FieldName, Number] = Field(default_factory=dict)


class QuantityConfig(Section):
    field: FieldName
    component: Key | None = None
    point: Many[Number] | None = None
    nodeset: Key | None = None
    block: Key | None = None
    reduce: Annotated[str, one_of("max", "min", "mean", "sum")] = "max"
    peak: Annotated[bool | Literal["every-step"], word_or("every-step", to_flag)] = False
    limit: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        places = [key for key in ("point", "nodeset", "block") if getattr(self, key) is not None]
        if len(places) > 1:
            raise ValueError(f"give one place, not both {places[0]} and {places[1]}.")
        if self.point is not None and not 1 <= len(self.point) <= 3:
            raise BadKey("point", f"expected 1 to 3 coordinates, not {len(self.point)}.")
        return self


def _to_quantity_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w .-]{0,99}", name):  # it names a group in the result, and a file
        raise ValueError("a quantity's name is a letter or digit, then up to 99 of those, spaces, _, . and -.")
    return name


QuantityName = Annotated[str, BeforeValidator(_to_quantity_name)]


class CheckpointConfig(Section):
    every_seconds: NonNegative = 600.0


class SolverConfig(Section):
    runs: Path | None = None
    template: File | None = None
    output: Text | None = None
    command: Many[Text] | None = None
    embedded: Flag = False

    @field_validator("runs", mode="plain")
    @classmethod
    def _locate_table(cls, given: Any, info: ValidationInfo) -> Path | None:
        """It need not exist yet, since `dynsc check --write-runs` may be asked to make it."""
        if given is None:
            return None
        if not isinstance(given, str | Path) or not str(given).strip():
            raise ValueError(f"expected a path in quotes, not {shorten(given)}.")
        return to_path(str(given), (info.context or {}).get("source", Path("study")).parent)

    @field_validator("output")
    @classmethod
    def _stay_inside(cls, output: str | None) -> str | None:
        if output and (Path(output).is_absolute() or ".." in Path(output).parts or not Path(output).name):
            raise ValueError('give a file inside the folder of a run, as in "run.h5".')
        return output

    @field_validator("command")
    @classmethod
    def _locate_words(cls, words: tuple[str, ...] | None, info: ValidationInfo) -> tuple[str, ...] | None:
        """The program starts in another folder, so a word that names a file beside the study gets its whole path."""
        context, template = info.context or {}, info.data.get("template")
        if not (words and context.get("check_files")):
            return words
        own = {"run.in", "run.e", "run.h5", template and template.name, info.data.get("output")}
        paths = (context["source"].parent.absolute() / word for word in words)
        # Path.is_file would raise at a word that is too long for a name.
        found = (str(path) if os.path.isfile(path) else None for path in paths)  # noqa: PTH113
        return tuple(word if word in own else path or word for word, path in zip(words, found, strict=True))

    @field_validator("command", mode="before")
    @classmethod
    def _split(cls, given: Any) -> Any:
        return shlex.split(given) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.runs is not None) + (self.command is not None) + self.embedded != 1:
            raise ValueError("give either runs (a table of finished runs) or command (a program to start).")
        if self.command == ():
            raise BadKey("command", 'name the program, as in ["NimbleSM", "{deck}"].')
        return self
