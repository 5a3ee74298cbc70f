"""Finding the implementation of a seam by its name."""

from __future__ import annotations

import importlib
import pkgutil
from typing import Any

from dynsc_hpc.errors import InputError, suggestion


class Registry:
    """The classes of one `kind`, such as the materials. Each lives in its own file of `package`.

    A file is named for its class's `name`, with _ in place of -, and is imported only when that name is asked for.
    A class that is defined anywhere else is known from the moment that it is added.
    """

    def __init__(self, kind: str, package: str) -> None:
        self._kind, self._package = kind, package
        self._classes: dict[str, Any] = {}

    def add(self, implementation: type) -> None:
        """Register a class that sets its own `name`. The seam's base class calls this for each subclass."""
        if "name" in vars(implementation):
            self._classes[vars(implementation)["name"]] = implementation

    def _files(self) -> dict[str, str]:
        modules = pkgutil.iter_modules(importlib.import_module(self._package).__path__)
        return {module.name.replace("_", "-"): module.name for module in modules}

    def names(self) -> list[str]:
        """Every name that `find` accepts."""
        return sorted({*self._files(), *(name.replace("_", "-") for name in self._classes)})

    def find(self, name: str) -> Any:
        """The class with this name, in which - and _ are the same."""
        key = name.replace("_", "-")
        if name not in self._classes and key in self._files():
            importlib.import_module(f"{self._package}.{self._files()[key]}")
        for known, implementation in self._classes.items():
            if known.replace("_", "-") == key:
                return implementation
        raise InputError(f"There is no {self._kind} '{name}'. {suggestion(name, self.names())}")


ELEMENTS = Registry("element", "dynsc_hpc.solids.elements")
MATERIALS = Registry("material", "dynsc_hpc.solids.materials")
LOADS = Registry("load", "dynsc_hpc.solids.loads")
SCHEMES = Registry("scheme", "dynsc_hpc.stepping.schemes")
SURROGATES = Registry("library", "dynsc_hpc.surrogates.libraries")
