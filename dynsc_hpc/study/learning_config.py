"""The `[learning]` and `[accuracy]` tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from dynsc_hpc.registry import SURROGATES
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.values import (
    Bytes,
    Count,
    Flag,
    Formula,
    Fraction,
    Many,
    NonNegative,
    Positive,
    Section,
    Whole,
    one_of,
    to_choice,
    to_flag,
    to_whole,
    word_or,
)
from dynsc_hpc.text import is_number, to_number

AUTO = "auto"
SNAPSHOTS_A_RUN = 1000


def _to_library(given: Any) -> str:
    return to_choice(given, AUTO, *SURROGATES.names())


def _to_budget(given: Any) -> int | None:
    return None if given is None else to_whole(given)


class LearningConfig(Section):
    algorithm: Annotated[str, one_of("semi-online", "offline")] = "semi-online"
    library: Annotated[str, BeforeValidator(_to_library)]
    degree: Whole
    coupling_degree: Whole | None = None
    terms: Many[Formula] = ()
    every: Count
    segment: Count = 100
    max_snapshots: Count | None = None
    max_bytes: Bytes | None = None
    correction: Annotated[bool | Literal["auto"], word_or("auto", to_flag)] = "auto"
    tolerance: NonNegative | None = None
    tol_abs: NonNegative | None = None
    tol_rel: NonNegative | None = None
    perturb: Fraction | None = None
    ridge: NonNegative | None = None


class AccuracyConfig(Section):
    tolerance: Positive
    max_exact: Annotated[int | Literal["all"] | None, word_or("all", _to_budget)] = None
    """None stands for twice the grid's runs."""
    strict: Flag = False
    raise_level: Flag = False
    """Whether the grid's level may be raised, where State SC is the best surrogate and still falls short."""


def with_learning_defaults(given: Mapping[str, Any], model: ModelConfig, steps: int) -> Mapping[str, Any]:
    """The `[learning]` table as written, with its defaults. A study that shapes a SINDy library gets that library."""
    unperturbed = is_number(str(given.get("perturb"))) and to_number(given["perturb"]) == 0
    shaped = unperturbed or bool(given.keys() & {"degree", "coupling_degree", "terms"})
    library = model.sindy_library if shaped else AUTO
    return {"library": library, "degree": model.default_degree, "every": max(1, steps // SNAPSHOTS_A_RUN), **given}


def with_accuracy_defaults(
    given: Mapping[str, Any], model: ModelConfig, may_run: bool, grid_is_set: bool
) -> Mapping[str, Any]:
    """The `[accuracy]` table as written, with its defaults. Unless the job `may_run` the model, it has no budget."""
    budget = 0 if not may_run else "all" if model.runs_are_cheap else None
    return {"tolerance": model.default_tolerance, "max_exact": budget, "raise_level": not grid_is_set, **given}
