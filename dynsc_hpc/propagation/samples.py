"""The samples, learned and exact, on their way into a file."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.pace import Saved
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.propagation.sweep import Frame, Sweep
from dynsc_hpc.storage.shared_file import SharedFile

_BLOWN_UP = 1e12  # times the largest collocation run so far


class Failures:
    """Which samples have blown up. Each rank notes what it sees, until they `agree`."""

    def __init__(self, setting: Setting, count: int) -> None:
        self._setting, self.flags = setting, np.zeros(count, bool)

    def agree(self) -> None:
        """Collective."""
        self.flags[:] = self._setting.ranks.world.max(self.flags.astype(np.uint8))

    def state(self) -> dict[str, Any]:
        self.agree()
        return {"flags": self._setting.spread.once(self.flags)}

    def restore(self, saved: Saved) -> None:
        self.flags[:] = saved.whole("flags")


class Writer:
    """Receives the frames of a sweep over `points`, and writes them to `file` as the trajectories of `method`."""

    def __init__(self, setting: Setting, file: SharedFile, method: str, points: Floats, failed: Flags) -> None:
        self._setting, self._file, self._method = setting, file, method
        self._points, self._failed = points, failed

    def __call__(self, frame: Frame) -> None:
        spread, file = self._setting.spread, self._file
        for name, slab in zip(self._setting.model.fields, spread.slabs.to_slab(frame.fields, 2), strict=True):
            limit = self._adjust(frame, name, slab)
            self._failed[frame.mine] |= ~(np.einsum("rnc,rnc->r", slab, slab) < limit**2)
            file.write(f"trajectories/{self._method}/{name}", (frame.index, frame.mine, spread.slabs.nodes), slab)
        if frame.wave.stop == len(self._points) and f"valid/{self._method}" in file:
            spread.write_once(file, f"valid/{self._method}", (frame.index,), np.array(True))

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        """Change `slab` before it is written, and return the norm at which a sample has blown up."""
        return np.float64(np.inf)

    def exact(self, known: int) -> Sweep:
        """The sweep of the exact model, from the last of the `known` saved times that the file already has."""
        setting = self._setting

        def read(rows: slice) -> Floats:
            names = (f"trajectories/exact/{name}" for name in setting.model.fields)
            fields = np.array([setting.spread.read(self._file, name, (known - 1,), rows) for name in names])
            self._failed[rows] |= ~np.isfinite(fields).all(axis=(0, 2, 3))
            return fields

        timeline = lambda step: (setting.model, setting.study.time.steps)  # noqa: E731
        begin = (known - 1, read) if known else None
        return Sweep(setting, "exact samples", setting.batch(self._points), timeline, self, begin)


class CorrectedWriter(Writer):
    """For the surrogate's samples. `result` holds the defects."""

    def __init__(
        self,
        setting: Setting,
        file: SharedFile,
        points: Floats,
        failed: Flags,
        result: SharedFile,
        correction: Correction,
    ) -> None:
        super().__init__(setting, file, "dynamics_sc", points, failed)
        self._result, self._correction = result, correction

    def _adjust(self, frame: Frame, field: str, slab: Floats) -> np.float64:
        if self._correction.applies(frame.index):
            defect = self._correction.defect(frame.index, field)
            if defect.weight:
                weights = self._correction.surrogate.weigh(self._points[frame.mine])
                slab += np.tensordot(defect.weight * weights, defect.values, axes=1)
        largest = self._result.read(f"surrogate/size/{field}", (slice(frame.index + 1),)).max()
        return np.float64(_BLOWN_UP * largest or np.inf)

    def learned(self, label: str) -> Sweep:
        surrogate = self._correction.surrogate
        return Sweep(self._setting, label, self._setting.batch(self._points), surrogate.at, self)
