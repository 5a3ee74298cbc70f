"""Explicit stepping of reduced samples, by velocity Verlet with the damping at rest taken implicitly."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.surrogates.reduced.matrices import BatchMatrices
from dynsc_hpc.surrogates.reduced.reduced_loads import ReducedLoad
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH, verlet_steps
from dynsc_hpc.surrogates.reduced.stepper import ReducedStepper, to_tiles
from dynsc_hpc.surrogates.reduced.timeline import StepInterval

_OFF_DIAGONAL = 1e-9  # of the diagonal; less than this is round-off
_KEPT_INVERSES = 4


def effective_mass(mass: Floats, matrices: BatchMatrices, size: float, lag: float) -> Floats:
    """What multiplies the acceleration at the end of a step, when the forces were found with the half-step velocity.

    The viscous force stays as far behind as it is in the exact runs, whose step is `lag`.
    """
    return mass + size / 2 * matrices.drag() + max(size - lag, 0.0) / 2 * matrices.viscosity()


class ExplicitStepper(ReducedStepper):
    def _operator(self, matrices: Floats) -> Floats:
        """From (runs, coordinates, coordinates) to each tile's, as `verlet_steps` takes it."""
        count, diagonal = matrices.shape[1], np.einsum("rii->ri", matrices)
        sizes = np.sqrt(np.abs(diagonal) + _OFF_DIAGONAL * np.abs(diagonal).max(axis=1, keepdims=True))
        if not matrices.any():
            matrices = matrices[:, :0, :1]
        elif (np.abs(matrices) * (1 - np.eye(count)) <= _OFF_DIAGONAL * sizes[:, None] * sizes[:, :, None]).all():
            matrices = diagonal[:, :, None]
        return aligned(to_tiles(matrices.transpose(1, 2, 0)))

    @cached_property
    def _linear(self) -> tuple[Floats, Floats]:
        matrices, blocks = self.matrices, self.system.linear_blocks
        return self._operator(matrices.stiffness(blocks)), self._operator(matrices.drag() + matrices.viscosity(blocks))

    @cached_property
    def _inverses(self) -> dict[float, Floats]:
        return {}

    def _inverse_mass(self, size: float) -> Floats:
        """Minus the inverse, where the rows of the prescribed coordinates are the identity's."""
        damped = any(block.damping or block.stiffness_damping for block in self.model.blocks.values())
        size, time, modes = float(f"{size:.6e}") if damped else 0.0, self.model.study.time, self.system.modes
        if size not in self._inverses:
            if len(self._inverses) == _KEPT_INVERSES:
                self._inverses.clear()
            mass = effective_mass(
                self.matrices.mass(self.system.added_mass), self.matrices, size, time.step if self._as_verlet else 0.0
            )
            mass[:, modes:] = np.eye(mass.shape[1])[modes:]
            self._inverses[size] = self._operator(np.asarray(-np.linalg.inv(mass), float))
        return self._inverses[size]

    @property
    def _as_verlet(self) -> bool:
        return self.model.study.time.scheme == "verlet"

    @cached_property
    def _patterns(self) -> Floats:
        count, runs = self.system.coordinates, len(self.batch)
        joined = np.concatenate([np.zeros((0, count, runs)), *(each.patterns for each in self.loads + self.motions)])
        patterns = zeros(self.tiles, len(joined), *self.state.shape[2:])
        patterns[:, :, :count] = -to_tiles(joined)
        return patterns

    def _speeds(self, motion: ReducedLoad, segment: StepInterval) -> Floats:
        """Verlet takes a prescribed velocity at the end of each of its steps, and a displacement starts from zero."""
        values, times = motion.values(segment.times), segment.times
        if motion.is_velocity:
            on_steps = self._as_verlet and times is not segment.nodes
            moves = (values[1:] if on_steps else (values[1:] + values[:-1]) / 2) * np.diff(times)[:, None, None]
            return segment.speeds(np.concatenate([np.zeros_like(values[:1]), np.cumsum(moves, axis=0)]))
        return segment.speeds(values * (times > self.timeline.clock[0])[:, None, None])

    def motion(self, step: int) -> Floats:
        """A held node's velocity is the one that Verlet reports on the mesh, and not the mean over a longer step."""
        found, clock, modes = super().motion(step).copy(), self.timeline.clock, self.system.modes
        if step and self._as_verlet and self.motions:
            before, now = clock[step - 1 : step + 1]
            speeds = (
                it.at(now) if it.is_velocity else (it.at(now) - it.at(before) * (step > 1)) / (now - before)
                for it in self.motions
            )
            found[:, 1, modes:] = sum(speeds, np.zeros(1))[: self.runs, modes:]
        return found

    def _begin(self, segment: StepInterval) -> None:
        """Find the first acceleration, by a step of no length."""
        start, signals = segment.nodes[:1], []
        for motion in self.motions:
            initial = motion.values(start) if motion.is_velocity else 0.0
            signals.append((self._speeds(motion, segment)[:1] - initial) / (segment.size / 2))
        pressures = [signal.at(start, places) for _, signal, places in self.followers]
        self._run(0.0, segment.size, 1, [each.values(start) for each in self.loads] + signals, pressures)

    def advance(self, stop: int) -> None:
        segment = self.timeline.segment(stop)
        if stop == 0:
            self._begin(segment)
        times, spans = segment.times, (segment.nodes[2:] - segment.nodes[:-2])[:, None, None] / 2
        signals = [segment.averaged(each.values(times)) for each in self.loads]
        signals += [np.diff(self._speeds(each, segment), axis=0) / spans for each in self.motions]
        pressures = [signal.at(segment.nodes[1:-1], places) for _, signal, places in self.followers]
        self._run(segment.size, segment.size, len(spans), signals, pressures)

    def _run(self, size: float, usual_size: float, steps: int, signals: list[Floats], pressures: list[Floats]) -> None:
        (stiffness, damping), inverse = self._linear, self._inverse_mass(usual_size)
        channels, force = zeros(steps, self._patterns.shape[1], WIDTH), zeros(*self.state.shape[2:])
        trail = zeros(steps if self.peaks else 0, 2, *force.shape)
        for tile, forces in enumerate(self.forces):
            if signals and (tile == 0 or any(each.shape[2] > 1 for each in signals)):
                np.concatenate([self._of_tile(each, tile) for each in signals], axis=1, out=channels)
            for (piece, _, _), values in zip(self.followers, pressures, strict=True):
                forces.set_pressures(piece, self._of_tile(values, tile))
            operators, patterns = (stiffness[tile], damping[tile], inverse[tile]), self._patterns[tile]
            state, modes = self.state[tile], self.system.modes
            verlet_steps(size, state, modes, operators, patterns, channels, forces.arguments, force, trail)
            if self.peaks:
                self.peaks[tile].note(trail)

    def _of_tile(self, values: Floats, tile: int) -> Floats:
        return values[..., self.lanes(tile)] if values.shape[2] > 1 else values.repeat(WIDTH, axis=2)
