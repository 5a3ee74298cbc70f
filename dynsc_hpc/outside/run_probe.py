"""What a few nodes of an outside run show of its noise and of its rates. Every rank reads the same nodes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.mesh.run_file import RunFile
from dynsc_hpc.outside.noise import STENCIL, best_width, noise_level

_NODES, _TIMES = 12, 4096
_NEGLIGIBLE = 1e-5  # of a series' spread: noise below this harms no derivative
_RESOLVED = 0.2  # rates whose second differences are a smaller share of them can be integrated over the saved times
_DISAGREE = 0.3
_ROUND_OFF = 1e-5  # of a series' size, which single precision keeps


def _norm(values: Floats) -> Floats:
    """Over all axes but the last, which is the components'."""
    return np.sqrt((values**2).reshape(-1, values.shape[-1]).mean(axis=0))


class RunProbe:
    """The first times of a sound `file`, whose datasets `names` are each the rate of the one before."""

    def __init__(self, file: RunFile, names: Sequence[str]) -> None:
        self._times, self._names, count = file.times[:_TIMES], names, file.shape(names[0])[1]
        nodes = sorted({int((k + 0.5) * count / _NODES) for k in range(_NODES)})
        self._series = {
            name: np.concatenate([file.read(name, slice(_TIMES), slice(node, node + 1)) for node in nodes], axis=1)
            for name in names
            if file.has(name)
        }
        self._noise = {name: noise_level(self._times, series) for name, series in self._series.items()}

    def noise(self, name: str) -> Floats:
        """The standard deviation of the noise in each component of a dataset, at its noisiest node."""
        return np.sqrt((self._noise[name] ** 2).mean(axis=0)).max(axis=0)

    def noise_share(self, name: str) -> Floats:
        """That noise, against each component's own variation in time."""
        spread = _norm(self._series[name].std(axis=0))
        return _norm(self._noise[name]) / np.where(spread > 0, spread, np.inf)

    @cached_property
    def _widths(self) -> dict[str, Ints]:
        widths = {}
        for name, series in self._series.items():
            noisy = (self.noise_share(name) > _NEGLIGIBLE) & (self.is_noisy and self._names[-1] not in self._series)
            found = [
                best_width(self._times, series[..., k], self._noise[name][..., k]) if noisy[k] else STENCIL
                for k in range(len(noisy))
            ]
            widths[name] = np.array(found)
        return widths

    def widths(self, name: str) -> Ints:
        """How many times the local polynomials span, in each component. A run that has its rates is not smoothed."""
        return self._widths[name]

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the states scatter from noise. Motion too fast for the saved times would show in the rates."""
        state, rate = self._names[:2]
        scatters = self.noise_share(state) > _NEGLIGIBLE
        if rate in self._series:
            bends = _norm(np.diff(self._series[rate], 2, axis=0)) * np.median(np.diff(self._times))
            scatters &= bends < _norm(self._noise[state])
        return bool(scatters.any())

    def disagreement(self) -> tuple[str, str, int] | None:
        """A dataset, the one that should be its rate and clearly is not, and the component; or None."""
        steps = np.diff(self._times)[:, None, None]
        for name, rate_name in zip(self._names, self._names[1:], strict=False):
            if name in self._series and rate_name in self._series:
                values, rates = self._series[name], self._series[rate_name]
                changes, expected = np.diff(values, axis=0), steps * (rates[1:] + rates[:-1]) / 2
                size = np.maximum(_norm(changes), _norm(expected))
                resolved = _norm(np.diff(rates, 2, axis=0)) < _RESOLVED * _norm(rates)
                floor = 3 * self.noise(name) + _ROUND_OFF * np.abs(values).max(axis=(0, 1))
                wrong = resolved & (_norm(changes - expected) > _DISAGREE * size + floor)
                if wrong.any():
                    return name, rate_name, int(wrong.argmax())
        return None
