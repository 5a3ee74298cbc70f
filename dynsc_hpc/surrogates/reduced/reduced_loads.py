"""What drives a batch of reduced samples: their start, their loads and their prescribed motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.conditions import Prescribed
from dynsc_hpc.solids.load import DeadLoad, Load, Motion, axes_of
from dynsc_hpc.solids.loads.pressure import Pressure
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.matrices import BatchMatrices
from dynsc_hpc.surrogates.reduced.points import MeshPoints
from dynsc_hpc.surrogates.reduced.signals import TimeSignal, separated
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH
from dynsc_hpc.surrogates.reduced.system import ReducedSystem

_CHECKED_TIMES = 11
_ROUND_OFF = 1e-12
_VALUES_AT_ONCE = 4096


def load_obstacle(load: Load) -> str:
    """Why a load cannot be reduced, or "" if it can."""
    if isinstance(load, Pressure):
        return ""
    if load.reads_motion:
        return f"a load of kind '{load.name}' depends on the motion"
    if not isinstance(load, DeadLoad) and separated(load.config.value.tree) is None:
        return f"the value of a '{load.name}' load is not a sum of products of a formula in x, y, z and one in t"
    return ""


@dataclass(frozen=True, eq=False)
class ReducedLoad:
    """One load or condition in reduced coordinates: the sum of its `patterns`, each times one of its `values`."""

    signal: TimeSignal
    patterns: Floats
    """(channels, coordinates, runs)."""
    places: Floats | None = None
    """For a value that does not separate into space and time: all the places where it is needed."""
    shares: Floats | None = None
    """And then each channel's share of the value at each place."""
    is_velocity: bool = False

    def values(self, times: Floats) -> Floats:
        """(times, channels, runs or 1)."""
        if self.places is None or self.shares is None:
            return self.signal.factors(times)
        return np.concatenate([self.shares @ self.signal.at(each, self.places) for each in _pieces(times, self.places)])

    def at(self, time: float) -> Floats:
        """(runs, coordinates)."""
        return np.asarray((self.patterns * self.values(np.array([time]))[0][:, None]).sum(axis=0).T)

    def of_runs(self, runs: Ints, batch: Batch) -> ReducedLoad:
        """For some of its `runs`, which make up `batch`."""
        return ReducedLoad(self.signal.of(batch), self.patterns[..., runs], self.places, self.shares, self.is_velocity)


def _pieces(times: Floats, places: Floats) -> list[Floats]:
    """So that the values at all places stay within the processor's cache."""
    return np.array_split(times, min(len(times), 1 + len(times) * len(places) // _VALUES_AT_ONCE))


class LoadProjection:
    """Projects what acts on the runs of `batch` onto the basis. Every method is collective over the mesh parts."""

    def __init__(self, model: Solid, system: ReducedSystem, batch: Batch) -> None:
        self._model, self._system, self._batch = model, system, batch
        self._shapes = system.shapes.reshape(system.coordinates, -1)
        held = system.shapes[system.modes :, ~model.free]
        self._lifting_inverse = np.linalg.inv(model.parts.sum(held @ held.T))
        self._driven = [each for each in model.conditions.prescribed if not each.still]

    def _everywhere(self, signal: TimeSignal, places: Floats, shares: Floats, is_velocity: bool = False) -> ReducedLoad:
        parts, count = self._model.parts, self._system.coordinates
        used = np.flatnonzero(parts.sum(np.abs(shares).sum(axis=1)))
        patterns = np.broadcast_to(np.eye(count)[used, :, None], (len(used), count, len(self._batch)))
        return ReducedLoad(signal, patterns, parts.concatenate(places), parts.concatenate(shares[used], 1), is_velocity)

    def loads(self) -> list[ReducedLoad]:
        """Their forces on the undeformed body, on the free modes alone."""
        return [self._load(index, load) for index, load in enumerate(self._model.loads)]

    def _load(self, index: int, load: Load) -> ReducedLoad:
        model, batch, modes = self._model, self._batch, self._system.modes
        signal = TimeSignal(load.config, batch)
        if signal.products is None:
            places, shares = self._load_shares(index, load)
            shares[modes:] = 0.0
            return self._everywhere(signal, places, shares)
        patterns, rest = np.zeros((len(signal.products), len(self._shapes), len(batch))), zeros(model.local, 3, WIDTH)
        for start in range(0, len(batch), WIDTH):
            runs = batch[start : start + WIDTH]
            lanes = runs.padded(WIDTH)
            for pattern, profile in zip(patterns, signal.of(lanes).profiles(load.points), strict=True):
                force = zeros(*rest.shape)
                load.add_force(profile, lanes, Motion(rest, rest), force)
                projected = self._shapes[:modes] @ force[: model.owned].reshape(-1, WIDTH)
                pattern[:modes, start : start + WIDTH] = projected[:, : len(runs)]
        return ReducedLoad(signal, model.parts.sum(patterns))

    def _load_shares(self, index: int, load: Load) -> tuple[Floats, Floats]:
        model, shapes = self._model, self._system.shapes
        if isinstance(load, DeadLoad):
            along = shapes[:, :, axes_of(load.config.components)].sum(axis=2)
            return load.points, np.asarray(along @ load.shares[: model.owned])
        places, shares = [np.zeros((0, 3))], [np.zeros((len(shapes), 0))]
        for faces in MeshPoints(model, model.with_ghosts(shapes)).on_faces(index):
            areas = np.cross(faces.rest[:, :3], faces.rest[:, 3:6]) * faces.weights[:, None]
            places.append(faces.rest[:, 6:])
            shares.append(-np.einsum("pic,pi->cp", faces.rows[:, 6:], areas))
        return np.concatenate(places), np.concatenate(shares, axis=1)

    def _lifting_shares(self, held: Prescribed) -> Floats:
        """From a condition's values to the coordinates that come nearest to them: (coordinates, its freedoms)."""
        system = self._system
        shares = self._lifting_inverse @ system.shapes[system.modes :, held.nodes, held.axes]
        return np.vstack([np.zeros((system.modes, shares.shape[1])), shares])

    def motions(self) -> list[ReducedLoad]:
        """The prescribed displacements and velocities that are not zero."""
        model, sources = self._model, []
        for held in self._driven if self._system.coordinates > self._system.modes else ():
            signal, places = TimeSignal(held.condition, self._batch), model.mesh.coordinates[held.nodes]
            shares = self._lifting_shares(held)
            if signal.products is None:
                sources.append(self._everywhere(signal, places, shares, not held.displacement))
            else:
                patterns = model.parts.sum(shares @ signal.profiles(places))
                sources.append(ReducedLoad(signal, patterns, is_velocity=not held.displacement))
        return sources

    def unfollowed(self, tolerance: float) -> Flags:
        """The runs whose prescribed motion has a shape that the lifting cannot take."""
        model, system, time = self._model, self._system, self._model.study.time
        if not self._driven:
            return np.zeros(len(self._batch), bool)
        missed = np.zeros(len(self._batch))
        times = time.at(time.steps * np.sqrt(np.linspace(0, 1, _CHECKED_TIMES)))  # uneven, to miss no period
        for displacement in (False, True):
            squares = np.zeros((_CHECKED_TIMES, len(self._batch)))
            inside = np.zeros((_CHECKED_TIMES, system.coordinates - system.modes, len(self._batch)))
            for held in (each for each in self._driven if each.displacement == displacement):
                values = TimeSignal(held.condition, self._batch).at(times, model.mesh.coordinates[held.nodes])
                squares += (values**2).sum(axis=1)
                inside += system.shapes[system.modes :, held.nodes, held.axes] @ values
            whole, products = model.parts.sum(squares), model.parts.sum(inside)
            followed = (products * (self._lifting_inverse @ products)).sum(axis=1)
            sizes = np.maximum(whole.max(axis=0), np.finfo(float).tiny)
            missed = np.maximum(missed, (whole - followed).max(axis=0) / sizes)
        return np.asarray(missed > max(tolerance**2, _ROUND_OFF))

    def initial_velocity(self) -> Floats:
        """The one with the mesh's momentum in each mode: (runs, coordinates)."""
        model, batch, modes = self._model, self._batch, self._system.modes
        nodal, velocity = model.start(batch)[1], np.zeros((len(batch), len(self._shapes)))
        if model.parts.any(nodal.any()):
            mass = BatchMatrices(model, self._system.matrices, batch).mass()
            held = model.parts.sum(self._system.shapes[modes:, ~model.free] @ nodal[~model.free])
            velocity[:, modes:] = (self._lifting_inverse @ held).T
            momentum = (nodal * model.body.mass(batch)[: model.owned, None]).reshape(-1, len(batch))
            own = model.parts.sum(self._shapes[:modes] @ momentum).T[..., None] - mass[:, :modes] @ velocity[..., None]
            velocity[:, :modes] = np.linalg.solve(mass[:, :modes, :modes], own)[..., 0]
        return velocity
