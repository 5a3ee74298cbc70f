"""Checks of the values that a model's constants take over the uncertain parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.schema import Study


class Bound(NamedTuple):
    """The interval in which a key's value must lie. It is open, unless `closed` admits its lower end."""

    key: str
    value: Expression | None
    low: float = 0.0
    high: float = np.inf
    closed: bool = False


def require_within(study: Study, table: str, bound: Bound, batch: Batch) -> None:
    """Refuse a run of `batch` in which the key of this `table` leaves its interval."""
    if bound.value is None:
        return
    values = batch.of(bound.value)
    above = values >= bound.low if bound.closed else values > bound.low
    if (bad := np.flatnonzero(~(above & (values < bound.high)))).size:
        wanted = "not be negative" if bound.closed else "be positive"
        fix = "Narrow the parameter's range, or give it a distribution that stays positive, such as lognormal."
        if bound.low or np.isfinite(bound.high):
            wanted, fix = f"lie between {bound.low:g} and {bound.high:g}", "Narrow the parameter's range."
        found = f" at {batch.describe(bad[0])}. {fix}" if bound.value.names else "."
        raise InputError(f"{study.source}: {table}{bound.key}: must {wanted}, but is {values[bad[0]]:.6g}{found}")


def require_positive(study: Study, key: str, constant: Expression, batch: Batch) -> None:
    require_within(study, "", Bound(key, constant), batch)


def require_rising(study: Study, key: str, curve: Sequence[tuple[Expression, Expression]], batch: Batch) -> None:
    """Refuse a run in which parameters put a curve's points out of order."""
    if any(first.names for first, _ in curve):
        firsts = np.array([batch.of(first) for first, _ in curve])
        if (bad := np.argwhere(~(np.diff(firsts, axis=0) >= 0))).size:
            point, run = bad[0]
            raise InputError(
                f"{study.source}: {key}: the times must rise, but {firsts[point + 1, run]:.6g} follows "
                f"{firsts[point, run]:.6g} at {batch.describe(run)}. Narrow the parameter's range."
            )
