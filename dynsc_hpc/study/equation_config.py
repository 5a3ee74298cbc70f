"""The `[model]` table of an ODE or a stencil."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import ValidationInfo, model_validator

from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.syntax import NAME
from dynsc_hpc.study.values import (
    BadKey,
    Count,
    Formula,
    Many,
    Name,
    PositiveFormula,
    Section,
    locate,
    within,
)
from dynsc_hpc.text import shorten

MAX_BAR_ELEMENTS = 10**8
IN_MEMORY = "<propagate>"
"""Stands for the file of a function that has none."""
_ONE = Expression(1)


class LorenzConfig(ModelConfig):
    spatial: ClassVar[bool] = False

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


class BarConfig(ModelConfig):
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


class FunctionName(Section):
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
        return {"file": Path(IN_MEMORY) if file == IN_MEMORY else locate(file, info), "name": name.strip()}

    @property
    def in_memory(self) -> bool:
        """Whether it was handed to `propagate`, and so cannot be found again by another program."""
        return str(self.file) == IN_MEMORY

    def written(self) -> Any:
        return f"{self.file}:{self.name}"


class UserConfig(ModelConfig):
    """What the models that a user writes in Python share."""

    reads_all_parameters: ClassVar[bool] = True

    rates: FunctionName | None = None
    initial: Many[Formula]
    initial_velocity: Many[Formula] | None = None
    forcing: FunctionName | None = None
    names: Many[Name] | None = None

    @property
    def order(self) -> int:
        return 1 if self.initial_velocity is None else 2

    @property
    def state_names(self) -> tuple[str, ...]:
        return (*(self.names or ()), *(f"x{index}" for index in range(len(self.initial))))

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


class PythonConfig(UserConfig):
    spatial: ClassVar[bool] = False

    type: Literal["python"] = "python"


class StencilConfig(UserConfig):
    reserved_names: ClassVar[str] = "xyz"

    type: Literal["stencil"] = "stencil"
    graph: FunctionName
