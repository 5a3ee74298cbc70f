"""The few nodes or elements at which reduced samples follow a quantity at every step."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.followed_quantity import FollowedQuantity
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.material_replay import MaterialReplay
from dynsc_hpc.surrogates.reduced.point_fields import PointField
from dynsc_hpc.surrogates.reduced.points import MeshPoints, PointKind, QuadraturePoints, joined

_NEAR = 0.2  # of the peak so far: a member that never comes this near to it in the runs is left out
_STIRRED = 0.05  # of the largest value: before the body reaches this, the peak's place says nothing
_NOT_OF_THE_MEAN = ("strain", "corner_von_mises")  # the fields that an element's mean gradient does not give


def _element_means(piece: QuadraturePoints) -> QuadraturePoints:
    """One point for each element. In a linear block, its stress is the element's mean."""
    first = piece.member_starts()
    volumes = np.add.reduceat(piece.weights, first)
    rows = np.add.reduceat(piece.rows * piece.weights[:, None, None], first) / volumes[:, None, None]
    return QuadraturePoints(
        PointKind.POINT, piece.owner, rows, volumes, piece.rest[first], piece.units[first // piece.unit_size]
    )


def _members(
    model: Solid, mesh: MeshPoints, quantity: FollowedQuantity, linear: Collection[int]
) -> Iterator[QuadraturePoints]:
    for piece in mesh.at_nodes() if quantity.field in model.fields else mesh.in_blocks(model.blocks):
        piece = piece.take(np.flatnonzero(quantity.members[piece.members]))
        if len(piece.units):
            averaged = piece.kind != PointKind.NODE and piece.owner in linear and quantity.field not in _NOT_OF_THE_MEAN
            yield _element_means(piece) if averaged else piece


def _gaps(world: Team, values: Floats) -> Floats:
    """How near each member comes to the peak so far, as a share of that. `values` is (times, members, runs)."""
    peaks = np.maximum.accumulate(world.max(values.max(axis=1, initial=-np.inf)), axis=0)
    sizes = world.max(np.abs(values).max(axis=1, initial=0.0))
    least = _STIRRED * sizes.max() or 1.0
    gaps = (peaks[:, None] - values) / np.maximum(np.abs(peaks), least)[:, None]
    return np.asarray(gaps.min(axis=(0, 2), where=sizes[:, None] >= least, initial=np.inf))


def hot_spots(
    model: Solid,
    world: Team,
    mesh: MeshPoints,
    replay: MaterialReplay,
    quantity: FollowedQuantity,
    linear: Collection[int],
    most: int,
    check_stop: Callable[[], None],
) -> list[QuadraturePoints]:
    """For an extreme, the `most` members that come nearest to it in the runs. A sum needs them all. Collective."""

    def members() -> Iterator[QuadraturePoints]:
        return _members(model, mesh, quantity, linear)

    def gathered(mine: list[QuadraturePoints]) -> list[QuadraturePoints]:
        return joined([piece for own in world.allgather(mine) for piece in own])

    if quantity.adds:
        pieces = gathered(list(members()))
        if pieces[0].kind != PointKind.NODE or quantity.component is None:
            return pieces
        return [replace(pieces[0].take(np.zeros(1, int)), rows=pieces[0].rows.sum(axis=0, keepdims=True))]
    tiles = replay.trails()
    values = [np.zeros((len(replay.coordinates), 0, sum(len(batch) for batch, _ in tiles)), np.float32)]
    numbers = [np.zeros(0, int)]
    with world.together():
        for piece in members():
            check_stop()
            found = [PointField(model, quantity, piece, batch).along(trail) for batch, trail in tiles]
            values.append(np.nan_to_num(quantity.sign * np.concatenate(found, axis=2)).astype(np.float32))
            numbers.append(piece.members[piece.member_starts() // piece.unit_size])
    runs = len(replay.runs)
    gaps = world.concatenate(_gaps(world, np.concatenate([each[..., :runs] for each in values], axis=1)).astype(float))
    everyone = world.concatenate(np.concatenate(numbers))
    order = np.lexsort((everyone, gaps.round(4)))[:most]  # round-off must not choose among equal members
    chosen = everyone[order[: max(1, int((gaps <= _NEAR).sum()))]]
    return gathered([piece.take(np.flatnonzero(np.isin(piece.members, chosen))) for piece in members()])
