"""The `[model]` table's class for each `type`."""

from __future__ import annotations

from typing import Any

from pydantic import ValidationInfo

from dynsc_hpc.study.equation_config import BarConfig, LorenzConfig, PythonConfig, StencilConfig
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.solid_config import SolidConfig
from dynsc_hpc.study.values import (
    BadKey,
    to_choice,
    to_table,
)

_TYPES: dict[str, type[ModelConfig]] = {
    "lorenz": LorenzConfig,
    "bar": BarConfig,
    "solid": SolidConfig,
    "python": PythonConfig,
    "stencil": StencilConfig,
}


def to_model(given: Any, info: ValidationInfo) -> ModelConfig:
    """The model of the class that the table's `type` names."""
    if isinstance(given, ModelConfig):
        return given
    if "type" not in to_table(given) and "deck" not in given:
        raise BadKey("type", f"this key is needed. Choose from: {', '.join(_TYPES)}.")
    try:
        kind = to_choice(given.get("type", "solid"), *_TYPES)
    except ValueError as error:
        raise BadKey("type", str(error)) from None
    return _TYPES[kind].model_validate({**given, "type": kind}, context=info.context)
