"""The `[model]` table of a solid."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.text import shorten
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
    to_list,
    within,
)

MAX_REFINE = 50
MATERIALS = ("neohookean", "elastic")
MODULI = ("density", "bulk_modulus", "shear_modulus")
CONDITIONS = ("initial_velocity", "prescribed_velocity", "prescribed_displacement")
DERIVED_FIELDS = ("strain", "von_mises")


class GeneratedMesh(Section):
    generate: Annotated[str, one_of("notched-plate")] = "notched-plate"
    refine: Annotated[Count, within(1, MAX_REFINE)] = 1


class BlockConfig(Section):
    material: Annotated[str, one_of(*MATERIALS)] = "neohookean"
    density: PositiveFormula
    bulk_modulus: PositiveFormula
    shear_modulus: PositiveFormula


def _to_components(given: Any) -> str:
    letters = re.sub(r"[\s,]", "", "".join(map(str, to_list(given)))).lower()
    if not letters or set(letters) - set("xyz") or len(set(letters)) < len(letters):
        raise ValueError(f'expected some of x, y and z, each once, as in "y" or "xyz", not {shorten(given)}.')
    return "".join(sorted(letters))


Components = Annotated[str, BeforeValidator(_to_components)]


class ConditionConfig(Section):
    kind: Annotated[str, one_of(*CONDITIONS)]
    nodeset: Key
    components: Components
    value: Formula


class LoadConfig(Section):
    """A force on each node of `nodeset`, or a force per unit volume on `block` (None: everywhere)."""

    kind: Annotated[str, one_of("nodal_force", "body_force")]
    nodeset: Key | None = None
    block: Key | None = None
    components: Components
    value: Formula

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "nodal_force" and (self.nodeset is None or self.block is not None):
            raise ValueError("a nodal_force needs a nodeset, and takes no block.")
        if self.kind == "body_force" and self.nodeset is not None:
            raise BadKey("nodeset", "a body_force acts on a block, or everywhere. Remove this key.")
        return self


class SolidConfig(ModelConfig):
    reserved_names: ClassVar[str] = "xyzt"
    derived_fields: ClassVar[tuple[str, ...]] = DERIVED_FIELDS
    can_be_static: ClassVar[bool] = True
    has_deck: ClassVar[bool] = True
    runs_are_cheap: ClassVar[bool] = False
    default_tolerance: ClassVar[float] = 1e-2
    sindy_library: ClassVar[str] = "elastic"
    default_degree: ClassVar[int] = 1

    type: Literal["solid"] = "solid"
    deck: File | None = None
    mesh: Path | GeneratedMesh
    blocks: dict[str, BlockConfig]
    conditions: Many[ConditionConfig] = ()
    loads: Many[LoadConfig] = ()

    @property
    def order(self) -> int:
        return 2

    def coordinates_in(self, key: str) -> str:
        return "" if key.startswith("model.blocks.") else self.reserved_names

    @field_validator("mesh", mode="plain")
    @classmethod
    def _mesh(cls, given: Any, info: ValidationInfo) -> Path | GeneratedMesh:
        return GeneratedMesh.model_validate(given) if isinstance(given, Mapping | Section) else locate(given, info)
