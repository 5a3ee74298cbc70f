"""A user's own functions: importing them, calling them, and saying what is wrong with them."""

from __future__ import annotations

import hashlib
import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Mapping
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError, RunError, suggestion
from dynsc_hpc.study.equation_config import FunctionName
from dynsc_hpc.study.schema import Study


@cache
def _module(path: Path, text: bytes) -> ModuleType:
    """Keyed by the text as well, so that a long-lived process sees an edit. Its siblings can be imported."""
    name = "dynsc_model_" + hashlib.sha256(bytes(path) + text).hexdigest()[:12]
    module = sys.modules[name] = importlib.util.module_from_spec(importlib.machinery.ModuleSpec(name, None))
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    exec(compile(text, path, "exec"), module.__dict__)
    return module


class MissingParameter(KeyError):
    """A function asked for a name that the study does not define."""


class Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise MissingParameter(f"it reads p[{name!r}], which is not in [parameters]. {suggestion(str(name), self)}")


class UserFunction:
    """The function that `key` names. It is imported at the first call, so a stored surrogate can do without."""

    def __init__(self, study: Study, key: str, function: FunctionName) -> None:
        self._function = function
        self.label = f"{study.source}: {key}: {function.file.name}:{function.name}"

    @cached_property
    def _callable(self) -> Any:
        path, name = self._function.file, self._function.name
        try:
            module = _module(path, path.read_bytes())
        except Exception as error:
            raise InputError(f"{self.label} cannot be imported: {self._explain(error)}") from None
        if not callable(found := getattr(module, name, None)):
            known = (key for key, value in vars(module).items() if callable(value) and not key.startswith("_"))
            raise InputError(f"{self.label}: the file has no such function. {suggestion(name, known)}")
        return found

    def _explain(self, error: Exception) -> str:
        lines = [
            at.lineno for at in traceback.extract_tb(error.__traceback__) if Path(at.filename) == self._function.file
        ]
        what = error.args[0] if isinstance(error, MissingParameter) else f"{type(error).__name__}: {error}"
        return f"at line {lines[-1]}, {what}" if lines else what

    def __call__(self, *arguments: Any) -> Any:
        function = self._callable
        try:
            with np.errstate(all="ignore"):  # a run that blows up is reported once, by its parameters
                return function(*arguments)
        except Exception as error:
            raise RunError(f"{self.label} failed: {self._explain(error)}") from None

    def into(self, out: Floats, *arguments: Any) -> None:
        """Call it, and put the rows that it returns into `out` (states, ..., runs)."""
        rows = self(*arguments)
        try:
            if isinstance(rows, Mapping | str) or len(rows) != len(out):
                raise ValueError
            for target, row in zip(out, rows, strict=True):
                if np.iscomplexobj(row) or row is None:
                    raise ValueError
                target[...] = row
        except (TypeError, ValueError):
            found = [np.shape(row) for row in rows] if isinstance(rows, list | tuple) else None
            got = (
                f"{len(found)} rows of shapes {found}" if found else f"{type(rows).__name__} of shape {np.shape(rows)}"
            )
            raise RunError(
                f"{self.label} returned {got}. Return real numbers in the shape of x, {out.shape}, "
                f"or a sequence of its {len(out)} rows."
            ) from None
