"""The schemes by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from dynsc_hpc.stepping import explicit
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.study.schema import Study

Scheme: TypeAlias = Callable[[Tile, int, int], None]
"""Advances a tile from one step to a later one, collectively over the mesh parts."""

_EXPLICIT: dict[str, Scheme] = {"euler": explicit.euler, "rk4": explicit.rk4, "verlet": explicit.verlet}


def find_scheme(study: Study) -> Scheme:
    return _EXPLICIT[study.time.scheme]
