"""The ways in which a command ends early, each with its exit status."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class DynscError(Exception):
    """An ending that is explained by its message alone, with no traceback."""

    status = 1


class RunError(DynscError):
    """The work began and could not be finished."""


class ToleranceMissed(RunError):
    """The result is whole, but `accuracy.strict` is set and its tolerance was not met."""

    status = 4


class InputError(DynscError):
    """The input is wrong. The message names the file, the key or line, and the fix."""

    status = 2


class Stopped(DynscError):
    """The run stopped at a checkpoint, and a restart goes on from it."""

    status = 75


class Interrupted(Exception):
    """Long work was given up, since the job is to stop. Whoever started that work catches this."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` names, or else lists them."""
    names = {str(other).lower(): str(other) for other in known}
    if nearest := difflib.get_close_matches(name.lower(), names, n=1):
        return f"Did you mean '{names[nearest[0]]}'?"
    listed = ", ".join(list(names.values())[:20]) + (", ..." if len(names) > 20 else "")
    return f"Choose from: {listed}." if names else "There is none to choose from."
