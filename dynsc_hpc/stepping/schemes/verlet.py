"""Velocity Verlet, the explicit central-difference scheme for second-order models."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.history import ArrayHistory, Rows
from dynsc_hpc.stepping.scheme import Scheme
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.stepping.updates import add_by_lane, add_scaled, kick_and_drift

MOST_PIECES = 1000
"""A run whose step would have to be divided further has failed."""
_LONGEST_UNCHECKED = 32  # steps
_REPEATS = 64  # of the lanes' factors, so that the loop over them fills vectors


class Verlet(Scheme):
    """Its plain loop joins the half kicks of two steps. Damping, contact and divided steps need them apart."""

    name = "verlet"
    order = 2
    model_orders = (2,)
    stability_limit = 2.0
    takes_contact = True

    def prepare(self, tile: Tile) -> None:
        model, loads, width = tile.model, tile.external_loads, len(tile.batch)
        if model.study.time.adaptive or loads.reads_velocity or loads.contact or tile.dynamics.remembers:
            tile.scheme_history["division"] = ArrayHistory(np.zeros((1, 2, width)))
        if loads.reads_velocity or tile.dynamics.remembers:  # the fields alone do not give it again to the last bit
            rows = Rows(model.region.part.nodes[: model.owned], np.ones(model.owned, bool), model.total)
            tile.scheme_history["acceleration"] = ArrayHistory(np.zeros((model.owned, *tile.fields.shape[2:])), rows)

    def advance(self, tile: Tile, start: int, stop: int) -> None:
        division, kept = (tile.scheme_history.get(name) for name in ("division", "acceleration"))
        if tile.acceleration is None:
            tile.acceleration = zeros(*tile.fields[0].shape)
            if division and kept and division.read().any():
                tile.acceleration[: tile.model.owned] = kept.read()
            else:
                tile.rates(tile.time(start), tile.fields[0], tile.acceleration)
                tile.commit(tile.fields[0])
        if division is None:
            for first, last, size in tile.model.study.time.stretches(start, stop):
                _plain_steps(tile, tile.acceleration, first, last, size)
            return
        pieces, next_check = division.read()[0]
        for step in range(start, stop):
            if step >= next_check.min():
                _check_division(tile, step, pieces, next_check)
            _divided_step(tile, tile.acceleration, step, pieces)
        if kept:
            kept.write(tile.acceleration[: tile.model.owned])


def _plain_steps(tile: Tile, acceleration: Floats, start: int, stop: int, size: float) -> None:
    displacement = tile.fields[0]
    u, v, a = displacement.ravel(), tile.fields[1].ravel(), acceleration.ravel()
    loop = tile.dynamics.verlet_loop() if tile.runs_unattended else None
    for step in range(start, start + 1 if loop else stop):
        tile.prescribe(step)  # held nodes have no acceleration, so this may come before the kick
        kick_and_drift(u, v, a, 0.0 if step == start else size / 2, size)
        if loop:
            loop(tile.fields, size, stop - start - 1)
        tile.rates(tile.time(step + 1), displacement, acceleration)
        tile.commit(displacement)
        tile.note_range()
    add_scaled(v, size / 2, a)


def _check_division(tile: Tile, step: int, pieces: Floats, next_check: Floats) -> None:
    """Divide the steps of the lanes that are due. Each goes by its own state alone, whatever shares its tile."""
    time, due = tile.model.study.time, step >= next_check
    found = tile.dynamics.divide_step(tile.fields, time.step) if time.adaptive else None
    if found is None:
        pieces[:], next_check[:] = 1, step + _LONGEST_UNCHECKED
        return
    for lane in np.flatnonzero(due & (found.pieces > MOST_PIECES)):
        tile.fields[..., lane] = np.nan
        tile.failures[int(lane)] = step + 1, f"an element was crushed until the stable step fell {MOST_PIECES:,}-fold"
    longest = min(_LONGEST_UNCHECKED, 1 + step // 4)  # a run from rest does not yet show its speed
    np.copyto(pieces, np.where(found.pieces > MOST_PIECES, 1, np.maximum(found.pieces, 1)), where=due)
    np.copyto(next_check, step + np.clip(np.floor(found.lasts), 1, longest), where=due)


def _divided_step(tile: Tile, acceleration: Floats, step: int, pieces: Floats) -> None:
    """One step, in each lane's own number of `pieces`. A lane that has ended waits, with pieces of no length."""
    loads, fields, most = tile.external_loads, tile.fields, int(pieces.max())
    u, v, a = fields[0].ravel(), fields[1].ravel(), acceleration.ravel()
    begin, end, length = tile.time(step), tile.time(step + 1), tile.model.study.time.size(step)
    for piece in range(1, most + 1):
        going = pieces >= piece
        waiting = None if going.all() else ~going
        size = going * (length / pieces)
        time = end if most == 1 else np.where(pieces > piece, begin + piece * size, end)
        whole = size[None].repeat(_REPEATS, axis=0).ravel()
        half = whole / 2
        if loads.moving:
            loads.constrain(time, size, fields[0], fields[1])
        add_by_lane(v, half, a)
        if loads.contact:
            loads.contact.stop(fields, acceleration, size / 2, size)
        add_by_lane(u, whole, v)
        earlier = None if waiting is None else acceleration.copy()
        tile.rates(time, fields[0], acceleration)
        loads.finish_drag(size / 2, acceleration)
        tile.commit(fields[0], None if waiting is None else going)
        if earlier is not None:
            np.copyto(acceleration, earlier, where=waiting)
        add_by_lane(v, half, a)
        if loads.contact:
            loads.contact.stop(fields, acceleration, size / 2, np.zeros_like(size))
        tile.note_range()
