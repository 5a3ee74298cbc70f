"""The `[learning]` and `[accuracy]` tables."""

from __future__ import annotations

from typing import Annotated, Literal

from dynsc_hpc.study.values import (
    Bytes,
    Count,
    Formula,
    Fraction,
    Many,
    NonNegative,
    Section,
    Whole,
    one_of,
    to_flag,
    word_or,
)


class LearningConfig(Section):
    algorithm: Annotated[str, one_of("semi-online", "offline")] = "semi-online"
    library: Annotated[str, one_of("elastic", "monomial")]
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
