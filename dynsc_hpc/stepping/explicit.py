"""Explicit schemes. Each advances a tile from step `start` to `stop`, collectively over the mesh parts."""

from __future__ import annotations

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.stepping.updates import add_scaled, kick_and_drift, stage


def _first_order_rates(tile: Tile, time: float, fields: Floats, out: Floats) -> None:
    """The rates of all fields: for a second-order model, the velocity and the acceleration."""
    tile.rates(time, fields[0], out[-1])
    if len(fields) == 2:
        out[0] = fields[1]


def _constrain(tile: Tile, step: int) -> None:
    if tile.drive.moving:
        tile.drive.constrain(tile.time(step + 1), tile.model.study.time.step, tile.fields[0], tile.fields[1])


def euler(tile: Tile, start: int, stop: int) -> None:
    size = tile.model.study.time.step
    if loop := tile.loop("euler"):
        return loop(tile.fields, size, stop - start)
    rate = zeros(*tile.fields.shape)
    for step in range(start, stop):
        _constrain(tile, step)
        _first_order_rates(tile, tile.time(step), tile.fields, rate)
        add_scaled(tile.fields.ravel(), size, rate.ravel())


def rk4(tile: Tile, start: int, stop: int) -> None:
    size = tile.model.study.time.step
    if loop := tile.loop("rk4"):
        return loop(tile.fields, size, stop - start)
    rate, trial = zeros(*tile.fields.shape), zeros(*tile.fields.shape)
    x, k, y, total = tile.fields.ravel(), rate.ravel(), trial.ravel(), zeros(rate.size)
    for step in range(start, stop):
        _constrain(tile, step)
        total.fill(0.0)
        for offset, weight, reach in ((0, 1.0, 0.5), (0.5, 2.0, 0.5), (0.5, 2.0, 1.0), (1, 1.0, 0.0)):
            _first_order_rates(tile, tile.time(step + offset), trial if offset else tile.fields, rate)
            stage(x, k, total, weight, y, reach * size)
        add_scaled(x, size / 6, total)


def verlet(tile: Tile, start: int, stop: int) -> None:
    size, displacement = tile.model.study.time.step, tile.fields[0]
    if tile.acceleration is None:
        tile.acceleration = zeros(*displacement.shape)
        tile.rates(tile.time(start), displacement, tile.acceleration)
    u, v, a = displacement.ravel(), tile.fields[1].ravel(), tile.acceleration.ravel()
    loop = tile.loop("verlet")
    for step in range(start, start + 1 if loop else stop):
        _constrain(tile, step)  # held nodes have no acceleration, so this may come before the kick
        kick_and_drift(u, v, a, 0.0 if step == start else size / 2, size)
        if loop:
            loop(tile.fields, size, stop - start - 1)
        tile.rates(tile.time(step + 1), displacement, tile.acceleration)
    add_scaled(v, size / 2, a)
