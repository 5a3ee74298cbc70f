"""The collocation runs' snapshots in reduced coordinates, replayed at any points of the mesh."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.surrogates.reduced.point_forces import PackedPoints, PointForces, to_lanes
from dynsc_hpc.surrogates.reduced.points import PointKind, QuadraturePoints
from dynsc_hpc.surrogates.reduced.signals import TimeSignal
from dynsc_hpc.surrogates.reduced.snapshots import spread
from dynsc_hpc.surrogates.reduced.step_kernels import WIDTH

_MOST_RUNS = 24
_MOST_STATES, _FEWEST_TIMES = 400, 16


class MaterialReplay:
    """`coordinates` is (times, runs, coordinates). A material with a history is driven through all the `times`.

    Forces are wanted only in some of the *states*, which are pairs of a time and a run.
    """

    def __init__(self, model: Solid, runs: Batch, times: Floats, coordinates: Floats) -> None:
        chosen = spread(len(runs), _MOST_RUNS)
        self._model, self._times, self._count = model, times, coordinates.shape[2]
        self.runs, self.coordinates = Batch(runs.names, runs.points[chosen]), coordinates[:, chosen]
        self.wanted = spread(len(times), max(_FEWEST_TIMES, _MOST_STATES // len(chosen)))
        self._tiles = [slice(start, min(start + WIDTH, len(chosen))) for start in range(0, len(chosen), WIDTH)]
        self._positions = [[to_lanes(each[runs]) for each in self.coordinates] for runs in self._tiles]

    def trails(self) -> list[tuple[Batch, Floats]]:
        """Each tile's runs, and their positions and mean velocities: (times, 2, padded coordinates, width)."""
        tiles, gaps = [], np.diff(self._times, prepend=-np.inf)[:, None, None]
        for runs, positions in zip(self._tiles, map(np.array, self._positions), strict=True):
            velocities = np.diff(positions, axis=0, prepend=0.0) / gaps
            tiles.append((self.runs[runs].padded(WIDTH), np.stack([positions, velocities], axis=1)))
        return tiles

    def states(
        self, packed: PackedPoints, wanted: Ints, output: str = "force"
    ) -> Iterator[tuple[int, slice, Floats, PointForces]]:
        """Each place in `wanted` and each tile's runs, with their position and with forces whose history is there."""
        model, pieces, places = self._model, packed.pieces, {time: k for k, time in enumerate(wanted.tolist())}
        for runs, positions in zip(self._tiles, self._positions, strict=True):
            lanes = self.runs[runs].padded(WIDTH)
            driven = PointForces(model, packed, lanes)
            forces = driven if output == "force" else PointForces(model, packed, lanes, output)
            for time in range(wanted[-1] + 1) if len(driven.history) else wanted:
                if len(driven.history):
                    driven.force(positions[time])
                    driven.commit()
                if time in places:
                    forces.history[...] = driven.history
                    for k in (k for k, piece in enumerate(pieces) if piece.kind == PointKind.FACE):
                        signal = TimeSignal(model.keys.loads[pieces[k].owner], lanes)
                        forces.set_pressures(k, signal.at(self._times[time : time + 1], pieces[k].rest[:, 6:]))
                    yield places[time], runs, positions[time], forces

    def forces(self, piece: QuadraturePoints) -> tuple[Floats, Floats]:
        """The piece's force in the states, (times, runs, coordinates); and each point's sum of squared stresses.

        A point that the basis turns inside out has no force.
        """
        packed, count = PackedPoints([piece], self._count), len(piece.weights)
        forces, squares = np.empty((len(self.wanted), len(self.runs), self._count)), np.zeros(len(packed.rows))
        stresses = zeros(len(packed.rows), 9, WIDTH)
        for place, runs, position, each in self.states(packed, self.wanted):
            force = each.force(position, stresses=stresses)
            if not np.isfinite(force).all():
                force = np.tensordot(packed.rows, np.nan_to_num(stresses, copy=False), ((0, 1), (0, 1)))
            forces[place, runs] = force[: self._count, : runs.stop - runs.start].T
            squares += np.einsum("pk,pk->p", *[stresses.reshape(len(stresses), -1)] * 2)
        return forces, squares[:count] / piece.weights**2

    def stresses(self, pieces: Sequence[QuadraturePoints]) -> Floats:
        """The weighted stresses in the states: (states, points of all `pieces`, 9)."""
        packed = PackedPoints(pieces, self._count)
        real = np.concatenate(
            [start + np.arange(len(it.weights)) for it, start in zip(pieces, packed.starts, strict=False)]
        )
        found, stresses = np.empty((len(self.wanted), len(self.runs), len(real), 9)), zeros(len(packed.rows), 9, WIDTH)
        for place, runs, position, each in self.states(packed, self.wanted):
            each.force(position, stresses=stresses)
            found[place, runs] = stresses[real, :, : runs.stop - runs.start].transpose(2, 0, 1)
        return np.nan_to_num(found, copy=False).reshape(-1, len(real), 9)
