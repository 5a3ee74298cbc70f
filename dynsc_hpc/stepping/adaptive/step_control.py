"""What each lane carries from one adaptive step to the next: its step size, its scales and its choice of method."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.models.history import ArrayHistory
from dynsc_hpc.stepping.tile import Tile

_NAME = "adaptive"
_NUMBERS = 8
_SAFETY = 0.9
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 6.0
_DAMPING = 0.02  # the weight of the last error, which steadies a step at its stability limit
_SMALL_ERROR = 1e-4
_STEPS_TO_SWITCH = 12
_PATIENCE_GROWTH = 4
_CLEAR_GAIN = 10  # the stiff method has then made up for its earlier failures


class StepControl:
    """Views into a tile's history, with the lanes last. All zeros is the memory of a lane that has not begun."""

    def __init__(self, tile: Tile) -> None:
        fields, _, components, width = tile.fields.shape
        if _NAME not in tile.scheme_history:
            tile.scheme_history[_NAME] = ArrayHistory(np.zeros((1, _NUMBERS + 2 * fields * components, width)))
        self._all = tile.scheme_history[_NAME].read()[0]
        self.size, self._last_error, self.size_at_noise = self._all[:3]
        """The next step's size, the last error, and the size of the step for which `noise` was found."""
        self.trials = self._all[3]
        """How many steps each lane has tried since its start."""
        self._stiff, self._evidence, self._explicit_size, self._returns = self._all[4:_NUMBERS]
        self.sizes, self.noise = self._all[_NUMBERS:].reshape(2, fields, 1, components, width)

    @property
    def stiff(self) -> Flags:
        return self._stiff > 0

    def forget(self, lanes: Ints) -> None:
        self._all[:, lanes] = 0

    def resize(self, lanes: Ints, tried: Floats, error: Floats, order: int) -> None:
        """Choose the next size from the `error` of the size that was `tried`."""
        passed, last = error <= 1, self._last_error[lanes]
        factor = _SAFETY * error ** (0.75 * _DAMPING - 1 / order)
        factor = np.where(passed, factor * np.clip(last, _SMALL_ERROR, 1.0) ** _DAMPING, factor)
        factor = np.minimum(np.fmax(factor, _LEAST_FACTOR), np.where(last > 1, 1.0, _MOST_FACTOR))
        # A step that was shortened to land on the clock says nothing against the longer one.
        self.size[lanes] = np.maximum(tried * factor, np.where(factor > 1, self.size[lanes], 0.0))
        self._last_error[lanes] = np.where(passed, error, 2.0)

    def note_explicit_step(self, lanes: Ints, limited: Flags) -> None:
        """Turn to the stiff method where stability has kept the steps `limited`. Each return makes that slower."""
        evidence = np.maximum(self._evidence[lanes] + np.where(limited, 1, -1), 0)
        turn = evidence >= _STEPS_TO_SWITCH * _PATIENCE_GROWTH ** self._returns[lanes]
        self._evidence[lanes] = np.where(turn, 0, evidence)
        self._stiff[lanes], self._explicit_size[lanes] = turn, self.size[lanes]

    def note_stiff_step(self, lanes: Ints, cost: float) -> None:
        """Return to the explicit method where the stiff one, at `cost` times its cost a step, keeps losing."""
        gain = self.size[lanes] / (cost * self._explicit_size[lanes])
        evidence = np.where(gain < 1, self._evidence[lanes] + 1, 0)
        turn = evidence >= _STEPS_TO_SWITCH
        self._evidence[lanes] = np.where(turn, 0, evidence)
        self._stiff[lanes] = ~turn
        self._returns[lanes] = np.where(gain > _CLEAR_GAIN, 0, self._returns[lanes] + turn)


def most_trials(tiles: Iterable[Tile]) -> int:
    """The steps that the busiest lane of these tiles has tried; 0 if their scheme is not adaptive."""
    return max((int(StepControl(tile).trials.max()) for tile in tiles if _NAME in tile.scheme_history), default=0)
