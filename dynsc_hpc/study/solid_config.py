"""The `[model]` table of a solid."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo, field_validator, model_validator

from dynsc_hpc.errors import InputError
from dynsc_hpc.registry import LOADS, MATERIALS, Registry
from dynsc_hpc.study.curves import Amplitude
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.values import (
    BadKey,
    Count,
    File,
    Formula,
    Key,
    Many,
    PositiveFormula,
    Section,
    locate,
    one_of,
    to_choice,
    to_list,
    to_table,
    within,
)
from dynsc_hpc.text import shorten

MAX_REFINE = 50
CONDITIONS = ("initial_velocity", "prescribed_velocity", "prescribed_displacement")
DERIVED_FIELDS = ("strain", "von_mises", "corner_von_mises", "stress", "principal_stress", "plastic_strain", "reaction")
DEFAULT_BLOCK = "default"
"""The key in `blocks` that stands for every block not named."""


class GeneratedMesh(Section):
    generate: Annotated[str, one_of("notched-plate")] = "notched-plate"
    refine: Annotated[Count, within(1, MAX_REFINE)] = 1


def _not_negative(value: Expression) -> Expression:
    if value.constant is not None and value.constant < 0:
        raise ValueError(f"must not be negative, and is {value.constant:g}.")
    return value


NonNegativeFormula = Annotated[Formula, AfterValidator(_not_negative)]


class BlockConfig(Section):
    """The keys of every block. A material's own `Config` adds its constants."""

    material: str
    density: PositiveFormula
    damping: NonNegativeFormula | None = None
    stiffness_damping: NonNegativeFormula | None = None


def _to_components(given: Any) -> str:
    letters = re.sub(r"[\s,]", "", "".join(map(str, to_list(given)))).lower()
    if not letters or set(letters) - set("xyz") or len(set(letters)) < len(letters):
        raise ValueError(f'expected some of x, y and z, each once, as in "y" or "xyz", not {shorten(given)}.')
    return "".join(sorted(letters))


def _of_coordinates(test: Expression) -> Expression:
    if others := sorted(test.names - set("xyz")):
        raise ValueError(f"a set is the same in every run and at all times, so use x, y and z, not '{others[0]}'.")
    return test


Components = Annotated[str, BeforeValidator(_to_components)]
Where = Annotated[Formula, AfterValidator(_of_coordinates)]


class PlacedConfig(Section):
    """A table that names a part of the mesh. `places` are the keys that may name it."""

    places: ClassVar[tuple[str, ...]] = ("nodeset", "sideset", "where", "block")
    needs_place: ClassVar[bool] = True
    """If not, no place means the whole mesh."""

    kind: str
    nodeset: Key | None = None
    sideset: Key | None = None
    where: Where | None = None
    block: Key | None = None

    @property
    def place(self) -> str | None:
        """The one of the four keys that is given."""
        return next((key for key in PlacedConfig.places if getattr(self, key) is not None), None)

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        given = [key for key in PlacedConfig.places if getattr(self, key) is not None]
        choices = f"{', '.join(self.places[:-1])} or {self.places[-1]}".removeprefix(" or ")
        for key in given:
            if key not in self.places:
                raise BadKey(key, f"a {self.kind} takes no {key}. Give {choices}.")
        if len(given) > 1:
            raise ValueError(f"give one place, not both {given[0]} and {given[1]}.")
        if self.needs_place and not given:
            raise ValueError(f"a {self.kind} needs a {choices}.")
        return self


class ConditionConfig(PlacedConfig):
    kind: Annotated[str, one_of(*CONDITIONS)]
    components: Components
    value: Formula
    amplitude: Amplitude | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.amplitude and self.kind == "initial_velocity":
            raise BadKey("amplitude", "an initial velocity does not change in time. Remove this key.")
        return self


class LoadConfig(PlacedConfig):
    """The keys of every load. A load's own `Config` may add more, and narrow its `places`."""

    value: Formula
    amplitude: Amplitude | None = None


class WallConfig(Section):
    """A rigid, frictionless plane. Its normal points to the free side."""

    point: Many[Formula]
    normal: Many[Formula]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("point", "normal"):
            if len(getattr(self, key)) != 3:
                raise BadKey(key, f"expected three numbers, as in [0, 0, 1], not {len(getattr(self, key))}.")
        if not np.any([entry.constant != 0 for entry in self.normal]):
            raise BadKey("normal", "must not be zero. Give the direction of the wall's free side.")
        return self


def _chosen_by(key: str, registry: Registry, default: str | None = None) -> PlainValidator:
    """Read a table as the `Config` of the class that its `key` names."""

    def read(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Section):
            return given
        if (name := to_table(given).get(key, default)) is None:
            raise BadKey(key, f"this key is needed. Choose from: {', '.join(registry.names())}.")
        try:
            chosen = registry.find(to_choice(name, *(each.replace("-", "_") for each in registry.names())))
        except (ValueError, InputError) as error:
            raise BadKey(key, str(error)) from None
        for written in sorted(given.keys() - chosen.Config.model_fields.keys()):
            if owners := [
                other for other in map(registry.find, registry.names()) if written in other.Config.model_fields
            ]:
                choice = f'Remove it, or give {key} = "{owners[0].name}".' if len(owners) == 1 else "Remove it."
                raise BadKey(written, f"'{chosen.name}' does not take this key. {choice}")
        return chosen.Config.model_validate({**given, key: chosen.name}, context=info.context)

    return PlainValidator(read)


class SolidConfig(ModelConfig):
    reserved_names: ClassVar[str] = "xyzt"
    derived_fields: ClassVar[tuple[str, ...]] = DERIVED_FIELDS
    derived_fields_class: ClassVar[str | None] = "dynsc_hpc.solids.solid_fields:SolidFields"
    can_be_static: ClassVar[bool] = True
    has_safe_step: ClassVar[bool] = True
    has_deck: ClassVar[bool] = True
    runs_are_cheap: ClassVar[bool] = False
    default_tolerance: ClassVar[float] = 1e-2
    sindy_library: ClassVar[str] = "elastic"
    default_degree: ClassVar[int] = 1

    type: Literal["solid"] = "solid"
    deck: File | None = None
    mesh: Path | GeneratedMesh
    formulation: Annotated[str, one_of("auto", "full", "bbar")] = "auto"
    blocks: dict[str, Annotated[BlockConfig, _chosen_by("material", MATERIALS, "neohookean")]]
    conditions: Many[ConditionConfig] = ()
    loads: Many[Annotated[LoadConfig, _chosen_by("kind", LOADS)]] = ()
    walls: Many[WallConfig] = ()

    @property
    def order(self) -> int:
        return 2

    def coordinates_in(self, key: str) -> str:
        uniform = key.startswith(("model.blocks.", "model.walls.")) or ".amplitude." in key
        return "" if uniform else self.reserved_names

    @field_validator("mesh", mode="plain")
    @classmethod
    def _mesh(cls, given: Any, info: ValidationInfo) -> Path | GeneratedMesh:
        return GeneratedMesh.model_validate(given) if isinstance(given, Mapping | Section) else locate(given, info)
