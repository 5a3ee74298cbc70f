"""Velocity Verlet, the explicit central-difference scheme for second-order models."""

from __future__ import annotations

from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.stepping.updates import add_scaled, kick_and_drift


class Verlet(Scheme):
    name = "verlet"
    order = 2
    model_orders = (2,)
    stability_limit = 2.0

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        size, displacement = tile.step_size, tile.fields[0]
        if tile.acceleration is None:
            tile.acceleration = zeros(*displacement.shape)
            tile.rates(tile.time(start), displacement, tile.acceleration)
        u, v, a = displacement.ravel(), tile.fields[1].ravel(), tile.acceleration.ravel()
        loop = tile.dynamics.verlet_loop() if tile.runs_unattended else None
        for step in range(start, start + 1 if loop else stop):
            tile.constrain(step)  # held nodes have no acceleration, so this may come before the kick
            kick_and_drift(u, v, a, 0.0 if step == start else size / 2, size)
            if loop:
                loop(tile.fields, size, stop - start - 1)
            tile.rates(tile.time(step + 1), displacement, tile.acceleration)
            tile.note_range()
        add_scaled(v, size / 2, a)
