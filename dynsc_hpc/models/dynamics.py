"""The two sides of a tile's equations of motion: its internal rates, exact or learned, and its external loads.

A tile's state is (local nodes, components, width), with one lane of the last axis for each run.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.history import History

CompiledLoop: TypeAlias = Callable[[Floats, float, int], None]
"""Takes a tile's fields, the size of a step and a number of steps, and advances the fields in place."""


class Dynamics(ABC):
    """The internal rates r(φ) of one tile of runs: without the forcing."""

    linear = False
    """Whether r(φ) = A φ + b."""
    reads_time = False
    """Whether the rates depend on time too. Such dynamics override `set_time`."""

    def set_time(self, time: float | Floats, active: Flags | None = None) -> None:
        """Give the time of the next calls of `rates` and `tangent`: one for all lanes, or one for each.

        Only the `active` lanes' rates will be used, so costly dynamics may leave the other lanes as they are.
        """
        return

    def histories(self) -> Mapping[str, History]:
        """The state that these dynamics carry from step to step, by name."""
        return {}

    @abstractmethod
    def rates(self, state: Floats, out: Floats) -> None:
        """Fill the owned rows of `out`, and the ghost rows of `state`. Collective over the mesh parts."""

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        """∂r/∂φ on the model's pattern, at a `state` whose ghosts are filled: (lanes, entries, rate, state)."""
        raise NotImplementedError

    def runge_kutta_loop(self, tableau: Tableau) -> CompiledLoop | None:
        """Whole steps of this method in compiled code, for a tile with no forcing and no halo; or None."""
        return None

    def verlet_loop(self) -> CompiledLoop | None:
        """The same for Verlet, with the velocity half a step behind the displacement on entry and on return."""
        return None

    def fault(self, lane: int) -> str:
        """What went wrong in this lane on this rank, if that is known."""
        return ""


class DynamicsSource(Protocol):
    """Where dynamics come from: the exact model, or a fit."""

    def widths(self, runs: int) -> list[int]:
        """The tiles for so many runs. The last may have spare lanes. The same on every mesh part."""

    def dynamics(self, batch: Batch) -> Dynamics:
        """For a tile with one lane for each run of `batch`."""


class ExternalLoads:
    """What acts on one tile from outside. It is evaluated for each run and never learned. Here: nothing."""

    forced = False
    reads_state = False
    """Whether the forcing at a node may depend on the state there."""
    moving = False
    """Whether `constrain` has anything to do."""
    steady = True
    """Whether the forcing and the conditions are the same at all times and states."""

    def histories(self) -> Mapping[str, History]:
        """The state that these loads carry from step to step, by name."""
        return {}

    def add_forcing(self, time: Any, state: Floats, out: Floats) -> None:
        """Add r_ext onto the owned rows of `out`. Under an adaptive scheme, `time` is an array with each lane's."""

    def constrain(self, time: float, step: float, displacement: Floats, velocity: Floats) -> None:
        """Set the prescribed velocities for the step that ends at `time`."""
