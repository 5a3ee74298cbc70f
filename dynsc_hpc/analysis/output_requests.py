"""What a study asks beyond the moments, tied to its mesh: quantities, quantiles and limits."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from dynsc_hpc.analysis.places import locate
from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.models.derived_fields import DerivedFields
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.models.followed_quantity import FollowedQuantity, peak_field
from dynsc_hpc.storage.result_layout import Sizes
from dynsc_hpc.storage.shared_file import Dataset
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.sections import QuantityConfig

_TENSOR = ("xx", "yy", "zz", "xy", "yz", "zx")
ELEMENT_FIELDS = {
    "strain": _TENSOR,
    "von_mises": ("von_mises",),
    "corner_von_mises": ("corner_von_mises",),
    "stress": _TENSOR,
    "principal_stress": ("max", "mid", "min"),
    "plastic_strain": ("plastic_strain",),
}
"""The fields that have a row for each element, with their components. All others have one for each node."""
EVERY_STEP = "every-step"
DEFAULT_LEVELS = (0.05, 0.5, 0.95)
_REDUCTIONS = {"max": "greatest ", "min": "least ", "mean": "mean ", "sum": "total "}


@dataclass(frozen=True, eq=False)
class LocatedQuantity:
    """A quantity, and where it is read."""

    quantity: QuantityConfig
    component: int | None
    """None is the magnitude."""
    members: Flags
    """Over the nodes, or the elements."""
    description: str
    recorded_peak: str | None = None
    """If it is followed at every step: the recorded field that holds its peak."""


@dataclass(frozen=True, eq=False)
class OutputRequests:
    probes: dict[str, LocatedQuantity]
    levels: tuple[float, ...]
    ranked: tuple[str, ...]
    """The fields whose quantiles are wanted."""
    limits: dict[str, float]
    elements: int
    derived: DerivedFields

    @classmethod
    def of(cls, study: Study, domain: Domain, fields: tuple[str, ...], components: tuple[str, ...]) -> OutputRequests:
        """Refuses a field, a place or a component that the model lacks."""
        mesh, asked, derived = domain.mesh, study.analysis, DerivedFields.of(study.model, domain)
        named = {f"quantities.{name}.field": quantity.field for name, quantity in study.quantities.items()}
        named |= {f"analysis.limits.{field}": field for field in asked.limits}
        for key, field in named.items():
            if field in derived.missing:
                raise InputError(f"{study.source}: {key}: {derived.missing[field]}")
        probes = {}
        for name, quantity in study.quantities.items():
            try:
                _check_peak(study, quantity)
                probes[name] = _probe(name, quantity, domain, ELEMENT_FIELDS.get(quantity.field, components))
            except InputError as error:
                raise InputError(f"{study.source}: quantities.{name}.{error}") from None
        fields = (*fields, *(field for field in derived.offered if field in (*derived.ranked, *named.values())))
        ranked, elements = fields if asked.quantiles else (), 0 if mesh is None else len(mesh.elements)
        return cls(probes, asked.quantiles or DEFAULT_LEVELS, ranked, asked.limits, elements, derived)

    def followed(self) -> dict[str, FollowedQuantity]:
        return {
            name: FollowedQuantity(it.quantity.field, it.component, it.members, it.quantity.reduce)
            for name, it in self.probes.items()
            if it.recorded_peak
        }

    def unfollowed(self, stored: Study) -> list[str]:
        """The quantities whose peak is wanted at every step, and which the runs of a `stored` study did not follow."""
        known = {name: it.model_copy(update={"limit": None}) for name, it in stored.quantities.items()}
        wanted = {name: self.probes[name].quantity for name in self.followed()}
        return [name for name, it in wanted.items() if it.model_copy(update={"limit": None}) != known.get(name)]

    def refuse_unsaved(self, stored: Study, path: Path) -> None:
        """Refuse a field that the runs of a `stored` study have not saved, and that cannot be computed now."""
        for name in self.unfollowed(stored):
            raise InputError(
                f'{path}: quantities.{name}.peak: its runs did not follow this quantity, so "every-step" is not '
                "possible. Use peak = true, or run the study again with this quantity."
            )
        wanted = {*self.limits, *(probe.quantity.field for probe in self.probes.values())}
        saved = {*stored.analysis.limits, *(quantity.field for quantity in stored.quantities.values())}
        for field in wanted.intersection(self.derived.saved_on_request) - saved:
            raise InputError(
                f"{path}: the {field} was not saved, since the study did not ask for it. "
                "Run the study again with this quantity or limit."
            )

    def extent(self, sizes: Sizes, field: str) -> tuple[int, int]:
        """A field's nodes or elements, and its components."""
        if field in ELEMENT_FIELDS:
            return self.elements, len(ELEMENT_FIELDS[field])
        return sizes.nodes, sizes.components

    def datasets(self, sizes: Sizes) -> dict[str, Dataset]:
        times, levels = sizes.times, len(self.levels)
        shapes: dict[str, tuple[int, ...]] = {}
        shapes |= {f"quantiles/{field}": (times, levels, 3, *self.extent(sizes, field)) for field in self.ranked}
        shapes |= {f"exceedance/{field}": (times, 3, *self.extent(sizes, field)) for field in self.limits}
        for name, probe in self.probes.items():
            for method in sizes.methods:
                shapes[f"quantities/{name}/{method}"] = times, sizes.exact if method == "exact" else sizes.samples
            shapes[f"quantities/{name}/quantiles"] = times, levels, 3
            if probe.quantity.limit is not None:
                shapes[f"quantities/{name}/exceedance"] = times, 3
        return {name: Dataset(shape, fill=np.nan) for name, shape in shapes.items()}

    def counts(self, sizes: Sizes) -> dict[str, Dataset]:
        """Of the samples so far, for each field with a limit: how many lie above it, and how many have failed."""
        return {f"counts/{field}": Dataset((sizes.times, 2, *self.extent(sizes, field))) for field in self.limits}

    def describe(self, file: h5py.File) -> None:
        """Label the `datasets`."""
        if (self.probes or self.ranked) and "quantiles/levels" not in file:
            file["quantiles/levels"] = self.levels
        for field, limit in self.limits.items():
            file[f"exceedance/{field}"].attrs["limit"] = limit
        for name, probe in self.probes.items():
            file[f"quantities/{name}"].attrs["description"] = probe.description
            if probe.quantity.limit is not None:
                file[f"quantities/{name}/exceedance"].attrs["limit"] = probe.quantity.limit


def _check_peak(study: Study, quantity: QuantityConfig) -> None:
    if quantity.peak == EVERY_STEP and study.solver:
        raise InputError("peak: another program's runs are known only at the saved times. Use peak = true.")
    if quantity.peak == EVERY_STEP and quantity.field == "reaction":
        raise InputError("peak: a reaction is known only at the saved times. Use peak = true, and save more times.")


def _probe(name: str, quantity: QuantityConfig, domain: Domain, components: tuple[str, ...]) -> LocatedQuantity:
    component = _component(quantity, components)
    members, place = locate(quantity, domain, quantity.field in ELEMENT_FIELDS)
    what = quantity.field.replace("von_mises", "von Mises stress").replace("_", " ")
    if len(components) > 1:
        what += " magnitude" if component is None else f" {components[component]}"
    if quantity.field in ("von_mises", "stress", "principal_stress"):
        what += " (each element's mean)"
    reduction = _REDUCTIONS[quantity.reduce] if members.sum() > 1 else ""
    recorded, when = (peak_field(name), "all steps") if quantity.peak == EVERY_STEP else (None, "the saved times")
    so_far = f", {'lowest' if quantity.reduce == 'min' else 'peak'} over {when}" if quantity.peak else ""
    return LocatedQuantity(quantity, component, members, f"{reduction}{what}{place}{so_far}", recorded)


def _component(quantity: QuantityConfig, components: tuple[str, ...]) -> int | None:
    given = quantity.component
    if given is None:
        return 0 if len(components) == 1 else None
    if given in components:
        return components.index(given)
    if isinstance(given, int) and given < len(components):
        return given
    hint = suggestion(given, components) if isinstance(given, str) else f"Count from 0 to {len(components) - 1}."
    raise InputError(f"component: {quantity.field} has no component '{given}'. {hint}")
