"""The fields that a model offers besides those that are stepped in time, such as a solid's stresses."""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping
from typing import Protocol

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.study.model_config import ModelConfig


class SavedRuns(Protocol):
    """Some runs at some saved times, as a result holds them. `ids` are ascending."""

    @property
    def batch(self) -> Batch:
        """The runs' parameters."""

    def field(self, name: str, ids: Ints) -> Floats:
        """A saved field at these nodes or elements: (times, runs, ids, components). A failed run reads NaN."""

    def factors(self, name: str, ids: Ints) -> list[tuple[Floats, Floats]] | None:
        """If the runs far outnumber the shapes that they combine: at each time (runs, k) and (k, ids, components)."""

    def mesh(self, name: str, ids: Ints) -> Floats:
        """These rows of a dataset of the result's `mesh` group."""


class DerivedFields:
    """This base class offers none. An instance is sent to every rank, so it holds nothing of the mesh's size."""

    offered: tuple[str, ...] = ()
    ranked: tuple[str, ...] = ()
    """Those whose quantiles a study gets without naming them."""
    estimated: tuple[str, ...] = ()
    """Those that get an error estimate of their own."""
    saved_on_request: tuple[str, ...] = ()
    """Those that cannot be computed later, unless the study asked for them when it was run."""
    missing: Mapping[str, str] = {}
    """For each field of this type of model that this study lacks, the reason."""

    def __init__(self, keys: ModelConfig, domain: Domain) -> None:
        """From the `[model]` table and the whole domain."""

    @staticmethod
    def of(keys: ModelConfig, domain: Domain) -> DerivedFields:
        """Those of a model's type."""
        name = keys.derived_fields_class
        return (pkgutil.resolve_name(name) if name else DerivedFields)(keys, domain)

    def compute(self, field: str, ids: Ints, runs: SavedRuns) -> Floats:
        """An offered field at these nodes or elements: (times, runs, ids, components)."""
        raise NotImplementedError

    def scale(self, field: str, displacement: float, batch: Batch) -> float:
        """A size of an offered field, against which round-off is judged, from that of the first stepped field."""
        raise NotImplementedError
