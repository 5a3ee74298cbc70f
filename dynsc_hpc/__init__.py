"""Uncertainty propagation by stochastic collocation over learned dynamics.

The names in `__all__` are the public API. Each is imported at its first use, so that importing the
package neither starts MPI nor loads a compiler.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "run": "workflow.commands",
    "propagate": "workflow.propagate",
    "restart": "workflow.commands",
    "sample": "workflow.commands",
    "quantities": "workflow.commands",
    "check": "workflow.commands",
    "report": "presentation.commands",
    "export": "presentation.commands",
    "figures": "presentation.figures",
    "load_surrogate": "embedding.system",
    "SnapshotLearner": "embedding.learner",
    "Result": "presentation.result",
    "InputError": "errors",
    "RunError": "errors",
    "Stopped": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = importlib.import_module(f"{__name__}.{_HOMES[name]}")
    return home if name == "figures" else getattr(home, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
