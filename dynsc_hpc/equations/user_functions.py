"""A user's own functions: finding them, calling them, and saying what is wrong with them."""

from __future__ import annotations

import hashlib
import importlib.machinery
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from dynsc_hpc.errors import InputError, RunError, suggestion
from dynsc_hpc.study.equation_config import FunctionName
from dynsc_hpc.study.schema import Study

_given: ContextVar[Callable[..., Any] | None] = ContextVar("given", default=None)


@contextmanager
def given_function(function: Callable[..., Any]) -> Iterator[None]:
    """Inside, `function` is the one that a study means by a function that has no file."""
    token = _given.set(function)
    try:
        yield
    finally:
        _given.reset(token)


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

    @classmethod
    def among(cls, name: Any, known: Any) -> MissingParameter:
        return cls(f"it reads p[{name!r}], which is not in [parameters]. {suggestion(str(name), known)}")


class WrongForm(RunError):
    """A function failed in a way that suggests that it expects other arguments, or returns another shape."""


class UserFunction:
    """The function that `key` names. It is imported at the first call, so a stored surrogate can do without."""

    def __init__(self, study: Study, key: str, function: FunctionName) -> None:
        self._function = function
        self.in_memory = function.in_memory
        name = function.name if self.in_memory else f"{function.file.name}:{function.name}"
        self.label = f"{study.source}: {key}: {name}"

    @cached_property
    def callable(self) -> Any:
        path, name = self._function.file, self._function.name
        if self.in_memory:
            if (given := _given.get()) is None:
                raise InputError(
                    f"{self.label} was handed to dynsc_hpc.propagate, and is not stored with its result. This needs "
                    "exact runs, so call propagate again, or put the function in a file and name it in a study."
                )
            return given
        try:
            module = _module(path, path.read_bytes())
        except Exception as error:
            raise InputError(f"{self.label} cannot be imported: {self.explain(error)}") from None
        if not callable(found := getattr(module, name, None)):
            known = (key for key, value in vars(module).items() if callable(value) and not key.startswith("_"))
            raise InputError(f"{self.label}: the file has no such function. {suggestion(name, known)}")
        return found

    def explain(self, error: Exception) -> str:
        """The error, with the last line of the user's file that it passed."""
        frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        outside = (file for file, _ in frames if Path(file).parent != Path(__file__).parent)
        own = next(outside, "") if self.in_memory else str(self._function.file)
        lines = [line for file, line in frames if file == own]
        what = error.args[0] if isinstance(error, MissingParameter) else f"{type(error).__name__}: {error}"
        return f"at line {lines[-1]}, {what}" if lines else what

    def failure(self, error: Exception) -> RunError:
        kind = WrongForm if isinstance(error, TypeError | ValueError | IndexError | AttributeError) else RunError
        return kind(f"{self.label} failed: {self.explain(error)}")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        function = self.callable
        try:
            with np.errstate(all="ignore"):  # a run that blows up is reported once, by its parameters
                return function(*arguments, **keywords)
        except Exception as error:
            raise self.failure(error) from None
