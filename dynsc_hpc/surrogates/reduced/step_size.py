"""The longest explicit step of reduced samples: one that is stable, and that keeps their phases."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.memory import aligned
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.material_replay import MaterialReplay
from dynsc_hpc.surrogates.reduced.matrices import BatchMatrices
from dynsc_hpc.surrogates.reduced.point_forces import PackedPoints, padded
from dynsc_hpc.surrogates.reduced.points import PointKind
from dynsc_hpc.surrogates.reduced.snapshots import spread
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH
from dynsc_hpc.surrogates.reduced.system import ReducedSystem

_SAFETY = 0.88
_CHECKED_TIMES = 6  # evenly spaced, and as many where the displacement is largest
_HALVINGS = 14
_OCTAVES = 40  # below the duration, among which the step is sought
_FEWEST_STEPS = 200
_HEADROOM = 2.0  # from the highest frequency that moves, to that of the modes which are slowed
_ABOVE_THE_MAIN = 100.0  # likewise from the main mode, whose harmonics the slowed ones must still follow
_DOMINANT = 0.97  # of the displacement's square


@dataclass(frozen=True, eq=False)
class _Linearised:
    """Some states' matrices on the free modes: (states, modes, modes)."""

    mass: Floats
    stiffness: Floats
    viscosity: Floats
    viscosity_at_rest: Floats

    def stable_step(self, duration: float, lag: float) -> float:
        def stable(size: float) -> bool:
            kept = max(size - lag, 0.0) / 2 * self.viscosity_at_rest - size / 2 * self.viscosity
            margin = self.mass + kept - size**2 / 4 * self.stiffness
            try:
                np.linalg.cholesky(margin + margin.swapaxes(1, 2))
            except np.linalg.LinAlgError:
                return False
            return True

        low, high = duration / 2.0**_OCTAVES, duration
        for _ in range(_HALVINGS):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if stable(middle) else (low, middle)
        return low


def _at_rest(model: Solid, system: ReducedSystem, batch: Batch) -> _Linearised:
    matrices, free = BatchMatrices(model, system.matrices, batch), np.s_[:, : system.modes, : system.modes]
    return _Linearised(
        matrices.mass(system.added_mass)[free], matrices.stiffness()[free], *[matrices.viscosity()[free]] * 2
    )


def _slopes(replay: MaterialReplay, packed: PackedPoints, times: Ints, modes: int, output: str) -> Floats:
    """The points' stiffness under the `output` "tangent", or else their viscosity: (times, runs, modes, modes)."""
    count = replay.coordinates.shape[2]
    slopes, units = np.zeros((len(times), len(replay.runs), modes, modes)), np.eye(padded(count))[:modes]
    directions = aligned(units[:, :, None].repeat(WIDTH, axis=2))
    for place, runs, position, forces in replay.states(packed, times, output):
        columns = np.array([forces.force(position, each) for each in directions]) - forces.force(position)
        slopes[place, runs] = columns[:, :modes, : runs.stop - runs.start].T
    return np.nan_to_num(slopes)


def _in_motion(model: Solid, system: ReducedSystem, replay: MaterialReplay) -> _Linearised:
    """In the collocation runs, with the cubature's own tangent. A point that has yielded counts as elastic."""
    sizes, modes = np.linalg.norm(replay.coordinates, axis=2).max(axis=1), system.modes
    times = np.unique([0, *spread(len(sizes), _CHECKED_TIMES), *np.argsort(sizes)[-_CHECKED_TIMES:]])
    packed = PackedPoints([each for each in system.points if each.kind != PointKind.FACE], system.coordinates)
    matrices, free = BatchMatrices(model, system.matrices, replay.runs), np.s_[:, :modes, :modes]
    stiffness = matrices.stiffness(system.linear_blocks)[free] + _slopes(replay, packed, times, modes, "tangent")
    viscosity = matrices.viscosity(system.linear_blocks)[free]
    if any(block.stiffness_damping for block in model.blocks.values()):
        viscosity = viscosity + _slopes(replay, packed, times, modes, "damped force")
    found = np.broadcast_arrays(
        matrices.mass(system.added_mass)[free], stiffness, viscosity, matrices.viscosity()[free]
    )
    return _Linearised(*(each.reshape(-1, modes, modes) for each in found))


def _accurate_step(frequencies: Floats, amplitudes: Floats, duration: float, lag: float, allowed: float) -> float:
    """A mode of frequency ω gains the phase ω³ h² T/24 by steps h. The exact runs' gain, by steps `lag`, is free."""
    sizes = duration / _FEWEST_STEPS * 2.0 ** -np.arange(0, _OCTAVES, 1 / 16)
    phases = np.minimum(frequencies**3 * (sizes[:, None] ** 2 - lag**2).clip(0) * duration / 24, 2.0)
    errors = np.linalg.norm(phases * amplitudes, axis=1)
    return max(float(sizes[errors <= allowed * np.linalg.norm(amplitudes)].max(initial=sizes[-1])), lag)


def added_mass(model: Solid, system: ReducedSystem, replay: MaterialReplay, speeds: Floats, tolerance: float) -> Floats:
    """Selective mass scaling, for a system whose steps are costly. Not collective.

    Stiff modes that only follow the others have next to no kinetic energy, and so their mass does not matter. Those
    that together hold less than `tolerance`² of the energy are slowed to one frequency. `speeds` are the coordinates'
    root mean square velocities in the runs.
    """
    added, modes = np.zeros(system.coordinates), system.modes
    if not (modes and system.points):
        return added
    centre = _at_rest(model, system, replay.runs[:1])
    squares = (centre.stiffness[0].diagonal() / centre.mass[0].diagonal()).clip(0)
    order = np.argsort(-squares)
    stiffer = np.cumsum(speeds[order] ** 2)
    highest = squares[order[min(int((stiffer <= tolerance**2 * stiffer[-1]).sum()), modes - 1)]]
    slowed = max(_HEADROOM**2 * highest, _ABOVE_THE_MAIN**2 * squares[speeds[:modes].argmax()])
    if slowed > 0:
        added[:modes] = (squares / slowed - 1).clip(0)
    return added


def longest_step(model: Solid, system: ReducedSystem, replay: MaterialReplay, probes: Batch, tolerance: float) -> float:
    """For all parameters like the `probes`. The phases cost at most `tolerance` of the displacement. Not collective."""
    time, modes = model.study.time, system.modes
    duration, lag = time.at(time.steps) - time.at(0), time.step if time.scheme == "verlet" else 0.0
    if not modes:
        return float(time.step)
    nodes, nonlinear = _at_rest(model, system, replay.runs), len(system.linear_blocks) < len(model.blocks)
    stable = _at_rest(model, system, probes).stable_step(duration, lag)
    if nonlinear:
        stable *= _in_motion(model, system, replay).stable_step(duration, lag) / nodes.stable_step(duration, lag)
    squares = np.einsum("rii->ri", nodes.stiffness) / np.einsum("rii->ri", nodes.mass)
    frequencies, amplitudes = np.sqrt(squares.clip(0).max(axis=0)), replay.coordinates[..., :modes].std(axis=(0, 1))
    if nonlinear:  # there the stiff modes mostly follow the dominant ones, and have no phase of their own
        order = np.argsort(-amplitudes)
        before = np.cumsum(amplitudes[order] ** 2) - amplitudes[order] ** 2
        amplitudes[order[before > _DOMINANT * (amplitudes**2).sum()]] = 0.0
    accurate = _accurate_step(frequencies, amplitudes, duration, lag, tolerance)
    of_stress = _accurate_step(frequencies, amplitudes * frequencies, duration, lag, 4 * tolerance)
    return min(_SAFETY * stable, accurate, of_stress)
