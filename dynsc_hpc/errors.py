"""The ways in which a command ends early, each with its exit status."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

_MISSPELT = 0.75  # the least similarity of a misspelling, by difflib's measure, but for the shortest names
_LISTED = 20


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
    """A sentence that offers the one of the `known` names of which `name` is a misspelling, or else lists them.

    A name that is merely similar is not offered, since it means something else: `elastic_modulus` is no `bulk_modulus`.
    """
    names = {str(other).lower(): str(other) for other in known}
    alike = [other for other in names if _mark(other) == _mark(name.lower())]
    if nearest := difflib.get_close_matches(name.lower(), alike, n=1, cutoff=_MISSPELT if name[3:] else 0.6):
        return f"Did you mean '{names[nearest[0]]}'?"
    shown = names if len(names) <= _LISTED else difflib.get_close_matches(name.lower(), names, _LISTED, cutoff=0)
    listed = ", ".join(names[other] for other in shown) + (", ..." if len(names) > _LISTED else "")
    return f"Choose from: {listed}." if names else "There is none to choose from."


def _mark(name: str) -> str:
    """What a slip of the hand rarely changes: the first letter, as of plastic and elastic, and the digits."""
    return name[:1] + "".join(filter(str.isdigit, name))
