"""Newmark's method and sequences of equilibria for reduced samples, on the study's own steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.surrogates.reduced.newton import ReducedNewton
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH
from dynsc_hpc.surrogates.reduced.stepper import ReducedStepper, to_tiles

SCHEMES = ("newmark", "quasistatic")
_CUTS = 4  # how often a step that fails is halved


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class ImplicitStepper(ReducedStepper):
    """Here a state is (3, runs, coordinates). Its third vector is the resistance less the loads."""

    @cached_property
    def _operators(self) -> tuple[Floats, Floats, Floats]:
        matrices, blocks = self.matrices, self.system.linear_blocks
        return matrices.mass(), matrices.stiffness(blocks), matrices.drag() + matrices.viscosity(blocks)

    def _unbalanced(self, time: float) -> Callable[[Floats, Floats], Floats]:
        """The resistance less the loads at this time, as a function of the position and the velocity."""
        (_, stiffness, damping), count = self._operators, self.system.coordinates
        loads, lanes = sum(each.at(time) for each in self.loads), np.zeros_like(self.state[:, :2])
        for piece, signal, places in self.followers:
            values = np.broadcast_to(signal.at(np.array([time]), places), (1, len(places), len(self.batch)))
            for forces, own in zip(self.forces, to_tiles(values), strict=True):
                forces.set_pressures(piece, own)

        def unbalanced(position: Floats, velocity: Floats) -> Floats:
            force = -loads + (
                _times(stiffness, position) if len(self.system.linear_blocks) else np.zeros_like(position)
            )
            if not self.model.static:
                force += _times(damping, velocity)
            if self.system.points:
                lanes[:, 0, :count], lanes[:, 1, :count] = to_tiles(position.T), to_tiles(velocity.T)
                force += np.concatenate([it.force(*own)[:count].T for it, own in zip(self.forces, lanes, strict=True)])
            return np.asarray(force)

        return unbalanced

    def _prescribed(self, time: float, size: float, state: Floats) -> tuple[Floats, Floats]:
        """The lifting's position and velocity at the end of the step that begins at `time`, as the mesh's are."""
        start, end = self.timeline.clock[0], time + size
        moved, velocity = state[0].copy(), np.zeros_like(state[0])
        for motion in self.motions:
            before, after = motion.at(time), motion.at(end)
            if motion.is_velocity:
                moved += size * (after if self.model.static else (before + after) / 2)
                velocity += after
            else:
                moved += (change := after - before if time > start else after)
                velocity += (change if self.model.static else 3 * after - 4 * motion.at(end - size / 2) + before) / size
        return moved, velocity

    def _step(
        self, time: float, size: float, state: Floats, wanted: Flags, newton: ReducedNewton
    ) -> tuple[Floats, Flags]:
        """The state after one step, and which of the `wanted` runs reached it. Those commit their history."""
        modes, static, mass = self.system.modes, self.model.static, self._operators[0]
        unbalanced, after = self._unbalanced(time + size), np.empty_like(state)
        after[:2] = self._prescribed(time, size, state)

        def residual(free: Floats) -> Floats:
            mean = (free - state[0, :, :modes]) / size
            after[0, :, :modes], after[1, :, :modes] = free, mean if static else 2 * mean - state[1, :, :modes]
            after[2] = unbalanced(after[0], after[1])
            inertia = 0.0 if static else state[2] + _times(mass, after[1] - state[1]) * (2 / size)
            return np.array((after[2] + inertia)[:, :modes])

        solved = newton.solve(residual, (state[0] + size * state[1])[:, :modes], wanted)
        for forces, lanes in zip(self.forces, solved.reshape(-1, WIDTH), strict=True):
            np.copyto(forces.history.reshape(-1, WIDTH), forces.trial.reshape(-1, WIDTH), where=lanes)
        return np.where(solved[:, None], after, state), solved

    def _cutting(
        self, time: float, size: float, state: Floats, wanted: Flags, newton: ReducedNewton, cuts: int
    ) -> Floats:
        """One step, or two of half the size for the runs where it fails. A run that still fails becomes NaN."""
        state, solved = self._step(time, size, state, wanted, newton)
        if not (again := wanted & ~solved).any():
            return state
        if not cuts:
            return np.where(again[:, None], np.nan, state)
        for begin in (time, time + size / 2):
            again &= np.isfinite(state[0]).all(axis=1)
            state = self._cutting(begin, size / 2, state, again, ReducedNewton(self.system.reach), cuts - 1)
        return state

    def advance(self, stop: int) -> None:
        """Each stop begins with a new Jacobian, so that a restart there changes nothing."""
        clock, count, newton = self.timeline.clock, self.system.coordinates, ReducedNewton(self.system.reach)
        state = self.state[:, :, :count].transpose(1, 0, 3, 2).reshape(3, -1, count).copy()
        if stop == 0:
            state[2] = self._unbalanced(clock[0])(state[0], state[1])
        for step in range(*self.timeline.stops[stop : stop + 2]):
            sound = np.isfinite(state[0]).all(axis=1)
            state = self._cutting(clock[step], clock[step + 1] - clock[step], state, sound, newton, _CUTS)
            for peaks, motion in zip(self.peaks, to_tiles(state[:2].swapaxes(1, 2)), strict=False):
                peaks.note(motion[None])
        self.state[:, :, :count] = to_tiles(state.swapaxes(1, 2))
