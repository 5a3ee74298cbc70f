"""The two sides of a tile's equations of motion: its internal rates, exact or learned, and its external loads.

A tile's state is (local nodes, components, width), with one lane of the last axis for each run.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.chebyshev_update import SeriesTerms
from dynsc_hpc.kernels.tableau import Tableau
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.history import History

CompiledLoop: TypeAlias = Callable[[Floats, float, int], None]
"""Takes a tile's fields, the size of a step and a number of steps, and advances the fields in place."""


class StepDivision(NamedTuple):
    """How an explicit scheme is to go on, for each lane."""

    pieces: Floats
    """The equal parts into which a step must be divided, to be stable."""
    lasts: Floats
    """For about how many steps that will hold."""


class VaryingLoad(NamedTuple):
    """A forcing or a prescribed motion that is a fixed shape times a function of time."""

    kind: Literal["force", "velocity", "displacement"]
    freedoms: Ints
    """Where it acts, each as components × local node + component."""
    shape: Floats
    """(freedoms, width). That of a force is a rate."""
    factors: Callable[[Floats], Floats]
    """From some times to (times, width)."""


class Dynamics(ABC):
    """The internal rates r(φ) of one tile of runs: without the forcing."""

    linear = False
    """Whether r(φ) = A φ + b."""
    reads_time = False
    """Whether the rates depend on time too. Such dynamics override `set_time`."""
    remembers = False
    """Whether the rates depend on the path. Such dynamics override `commit` and `histories`."""
    tangent_is_approximate = False
    """Whether `tangent` is less accurate than the rates, as differences are."""
    sufficient_rtol = 0.0
    """For learned dynamics: adaptive steps need be no more accurate than this, since the rates are not."""
    accounts_energy = False
    """Whether the work of the external loads is to be summed, for `Model.record`."""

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

    def commit(self, lanes: Flags | None = None) -> None:
        """Accept the state of the last call of `rates`, in all lanes or in some. Until then its history is a trial."""
        return

    def divide_step(self, fields: Floats, step: float) -> StepDivision | None:
        """For a `step` that is safe at rest; None if it stays so. Collective over the mesh parts."""
        return None

    def tangent(self, state: Floats, lanes: slice) -> Floats:
        """∂r/∂φ on the model's pattern, at a `state` whose ghosts are filled: (lanes, entries, rate, state)."""
        raise NotImplementedError

    def add_terms(self, state: Floats, terms: SeriesTerms) -> bool:
        """Carry out `terms` from `state` on while computing the rates, which count as zero where a condition holds.

        Return False if these dynamics have no such kernel. Collective over the mesh parts.
        """
        return False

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


class Contact(ABC):
    """Obstacles that a tile's nodes cannot pass."""

    @abstractmethod
    def stop(self, fields: Floats, acceleration: Floats, kick: Floats, drift: Floats) -> None:
        """After the velocity has had a `kick`, take from it what would carry a node through in the time `drift`.

        Both times are given for each lane.
        """

    @abstractmethod
    def spring_force(self, state: Floats, lanes: slice) -> Floats:
        """For an implicit scheme: what pushes back the nodes of `state` (owned, components, lanes) that have passed."""

    @abstractmethod
    def spring_tangent(self, state: Floats, lanes: slice) -> Floats:
        """Its derivative at each node: (lanes, owned, components, components)."""

    @abstractmethod
    def settle(self, before: Floats, after: Floats, lanes: slice, accepted: Flags, share: float) -> None:
        """Note an implicit step between these fields, over which the spring force has acted with this `share`.

        A share below 1 marks a step with inertia. The nodes in contact then lose their normal velocity in `after`.
        """


class ExternalLoads:
    """What acts on one tile from outside. It is evaluated for each run and never learned. Here: nothing."""

    forced = False
    reads_state = False
    """Whether the forcing at a node may depend on the state there."""
    reads_velocity = False
    """Whether it may depend on the velocity too. Such loads override `set_velocity`."""
    contact: Contact | None = None
    moving = False
    """Whether `constrain` has anything to do."""
    steady = True
    """Whether the forcing and the conditions are the same at all times and states."""

    def histories(self) -> Mapping[str, History]:
        """The state that these loads carry from step to step, by name."""
        return {}

    def set_velocity(self, velocity: Floats) -> None:
        """Give the velocity of the next calls of `add_forcing` and `add_tangent`."""

    def add_forcing(self, time: Any, state: Floats, out: Floats) -> None:
        """Add r_ext onto the owned rows of `out`. Under an adaptive scheme, `time` is an array with each lane's."""

    def varying(self) -> Sequence[VaryingLoad] | None:
        """All that is not steady; None if some of it has another form. The same kinds on every mesh part."""
        return () if self.steady else None

    def add_steady_forcing(self, time: float, state: Floats, out: Floats) -> None:
        """As `add_forcing`, without what is `varying`."""
        self.add_forcing(time, state, out)

    def finish_drag(self, kick: Floats, rates: Floats) -> None:
        """Correct the last `rates`, so that a forcing −α v acts on the velocity that they give after this `kick`."""

    def add_tangent(self, time: float, state: Floats, lanes: slice, velocity_rate: float, out: Floats) -> bool:
        """Add ∂r_ext/∂φ + `velocity_rate` × ∂r_ext/∂v onto a tangent; or return False, to have it differenced."""
        return False

    def constrain(self, time: Any, step: Any, displacement: Floats, velocity: Floats) -> None:
        """Set the prescribed velocities for the step that ends at `time`. Both may be arrays with each lane's."""

    def end_of_step(self, time: float, step: float, displacement: Floats, velocity: Floats) -> None:
        """Put the prescribed motion at `time`, to second order, into fields that have drifted there for a `step`."""

    def keep_accounts(self) -> bool:
        """From now on, sum the work that is done at each `commit`. Return whether there is any."""
        return False

    def commit(self, state: Floats, unbalanced: Floats, lanes: Flags | None = None) -> None:
        """Accept the `state` of the last `add_forcing`. `unbalanced` has the rates that the conditions held back."""
