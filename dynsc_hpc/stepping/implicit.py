"""Implicit schemes. Each advances a tile from step `start` to `stop`, collectively over the mesh parts.

A step needs nothing but the fields before it. Here they are a bundle's: (fields, owned, components, lanes).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.stepping.balance import Balance, Bundle
from dynsc_hpc.stepping.newton import Newton
from dynsc_hpc.stepping.tile import Tile

CUTS = 4
"""How often a step that fails is halved."""
_BUNDLE_ENTRIES = 400_000  # small runs share one matrix of this size, and so the cost of each call

Outcome: TypeAlias = tuple[Floats, dict[int, str]]
"""The fields after a step, and the reason for each lane that failed."""
Step: TypeAlias = Callable[[Bundle, float, float, Floats, Flags], Outcome]
"""From a time, a size of step and the fields at that time, for the wanted lanes."""


def _solve(balance: Balance, guesses: list[Floats], wanted: Flags) -> Outcome:
    return Newton.of(balance.bundle.model, len(wanted)).solve(balance, guesses, wanted)


def backward_euler(bundle: Bundle, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
    state, failures = _solve(Balance(bundle, time + size, 1 / size, fields[0]), [fields[0]], wanted)
    return state[None], failures


def newmark(bundle: Bundle, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
    """With the average acceleration, which is stable at any step and damps nothing."""
    u, v = fields
    target = u + size * v + size**2 / 4 * bundle.rates(time, u)
    moved, failures = _solve(Balance(bundle, time + size, 4 / size**2, target), [u], wanted)
    return np.array([moved, np.where(bundle.free, 2 * (moved - u) / size - v, v)]), failures


def quasistatic(bundle: Bundle, time: float, size: float, fields: Floats, wanted: Flags) -> Outcome:
    """The velocity is the last step's mean, and gives the next its guess."""
    u, v = fields
    ahead = u + size * v
    moved, failures = _solve(Balance(bundle, time + size, 0.0, ahead), [u, ahead], wanted)
    return np.array([moved, np.where(bundle.free, (moved - u) / size, v)]), failures


def _cutting(step: Step, bundle: Bundle, time: float, size: float, fields: Floats, wanted: Flags, cuts: int) -> Outcome:
    """One step, or two of half the size for the lanes where it fails."""
    after, failures = step(bundle, time, size, fields, wanted)
    if not (failures and cuts):
        return after, failures
    again = np.isin(np.arange(len(wanted)), list(failures))
    failures = {}
    for begin in (time, time + size / 2):
        if again.any():
            fields, lost = _cutting(step, bundle, begin, size / 2, fields, again, cuts - 1)
            again[list(lost)] = False
            failures |= lost
    return np.where(again, fields, after), failures


def advance(step: Step, tile: Tile, start: int, stop: int) -> None:
    """A lane that fails becomes NaN, and leaves its account in the tile."""
    model, size = tile.model, tile.model.study.time.step
    entries = model.shared("entries", lambda: model.parts.sum(len(model.pattern.rows)) * len(model.components) ** 2)
    width = max(1, _BUNDLE_ENTRIES // entries)
    for first in range(0, len(tile.runs), width):
        lanes = slice(first, min(first + width, len(tile.runs)))
        bundle, fields = Bundle(tile, lanes), tile.fields[:, : model.owned, :, lanes]
        sound = model.parts.min(np.array(np.isfinite(fields).all(axis=(0, 1, 2)), np.uint8)).astype(bool)
        for number in range(start, stop):
            if not sound.any():
                break
            if tile.drive.moving:  # for all lanes, so on a copy
                velocity = tile.fields[1].copy()
                tile.drive.constrain(tile.time(number + 1), size, tile.fields[0], velocity)
                fields[1] = velocity[: model.owned, :, lanes]
            after, failures = _cutting(step, bundle, tile.time(number), size, fields, sound, CUTS)
            for lane, reason in failures.items():
                sound[lane] = False
                account = f"the solve did not converge, even in steps {2**CUTS} times smaller (PETSc: {reason})"
                tile.failures[first + lane] = number + 1, account
            fields[...] = np.where(sound, after, np.nan)
