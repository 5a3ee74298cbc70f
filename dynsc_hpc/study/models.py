"""The `[model]` table, one class for each `type`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator

from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.syntax import NAME
from dynsc_hpc.study.text import shorten
from dynsc_hpc.study.values import (
    BadKey,
    Count,
    File,
    Formula,
    Key,
    Many,
    Name,
    PositiveFormula,
    Section,
    locate,
    one_of,
    to_choice,
    to_list,
    to_table,
    within,
)

MAX_REFINE = 50
MAX_BAR_ELEMENTS = 10**8
MATERIALS = ("neohookean", "elastic")
MODULI = ("density", "bulk_modulus", "shear_modulus")
CONDITIONS = ("initial_velocity", "prescribed_velocity", "prescribed_displacement")
_ONE = Expression(1)


class LorenzModel(Section):
    type: Literal["lorenz"] = "lorenz"
    rho: Formula = Expression(28)
    sigma: Formula = Expression(10)
    beta: Formula = Expression(8 / 3)
    initial: Many[Formula] = (_ONE, _ONE, _ONE)

    @property
    def order(self) -> int:
        return 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.initial) != 3:
            raise BadKey("initial", f"expected 3 values, not {len(self.initial)}.")
        return self


class BarModel(Section):
    type: Literal["bar"] = "bar"
    length: PositiveFormula = Expression(2)
    elements: Annotated[Count, within(1, MAX_BAR_ELEMENTS)] = 100
    density: PositiveFormula = _ONE
    speed: Formula = _ONE
    eps1: PositiveFormula = _ONE
    eps2: Formula = _ONE

    @property
    def order(self) -> int:
        return 2


class Function(Section):
    """A user's function, written "model.py:rates"."""

    file: Path
    name: str

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        if isinstance(given, Mapping) and info.context is None:  # built in Python from its attributes
            return super().from_written(given, info)
        file, _, name = str(given).rpartition(":")
        if not file or not re.fullmatch(NAME, name.strip()):
            raise ValueError(f'expected a file and a function, as in "model.py:rates", not {shorten(given)}.')
        return {"file": locate(file, info), "name": name.strip()}

    def written(self) -> Any:
        return f"{self.file}:{self.name}"


class UserModel(Section):
    """What the models that a user writes in Python share."""

    type: str
    rates: Function | None = None
    initial: Many[Formula]
    initial_velocity: Many[Formula] | None = None
    forcing: Function | None = None
    names: Many[Name] | None = None

    @property
    def order(self) -> int:
        return 1 if self.initial_velocity is None else 2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.initial:
            raise BadKey("initial", "give one value for each state.")
        for key, given in (("initial_velocity", self.initial_velocity), ("names", self.names)):
            if given is not None and len(given) != len(self.initial):
                raise BadKey(key, f"has {len(given)} entries, and model.initial has {len(self.initial)}.")
        if self.names and len(set(self.names)) < len(self.names):
            raise BadKey("names", "each state needs a name of its own.")
        return self


class PythonModel(UserModel):
    type: Literal["python"] = "python"


class StencilModel(UserModel):
    type: Literal["stencil"] = "stencil"
    graph: Function


class GeneratedMesh(Section):
    generate: Annotated[str, one_of("notched-plate")] = "notched-plate"
    refine: Annotated[Count, within(1, MAX_REFINE)] = 1


class Block(Section):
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


class Condition(Section):
    kind: Annotated[str, one_of(*CONDITIONS)]
    nodeset: Key
    components: Components
    value: Formula


class Load(Section):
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


class SolidModel(Section):
    type: Literal["solid"] = "solid"
    deck: File | None = None
    mesh: Path | GeneratedMesh
    blocks: dict[str, Block]
    conditions: Many[Condition] = ()
    loads: Many[Load] = ()

    @property
    def order(self) -> int:
        return 2

    @field_validator("mesh", mode="plain")
    @classmethod
    def _mesh(cls, given: Any, info: ValidationInfo) -> Path | GeneratedMesh:
        return GeneratedMesh.model_validate(given) if isinstance(given, Mapping | Section) else locate(given, info)


Model: TypeAlias = LorenzModel | BarModel | PythonModel | StencilModel | SolidModel
_TYPES: dict[str, type[Model]] = {
    "lorenz": LorenzModel,
    "bar": BarModel,
    "solid": SolidModel,
    "python": PythonModel,
    "stencil": StencilModel,
}


def to_model(given: Any, info: ValidationInfo) -> Model:
    """The model of the class that the table's `type` names."""
    if isinstance(given, Model):
        return given
    if "type" not in to_table(given) and "deck" not in given:
        raise BadKey("type", f"this key is needed. Choose from: {', '.join(_TYPES)}.")
    try:
        kind = to_choice(given.get("type", "solid"), *_TYPES)
    except ValueError as error:
        raise BadKey("type", str(error)) from None
    return _TYPES[kind].model_validate({**given, "type": kind}, context=info.context)
