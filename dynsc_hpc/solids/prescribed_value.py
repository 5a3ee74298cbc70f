"""The value of a load or a condition, times its amplitude, at some points and for some runs."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.study.solid_config import ConditionConfig, LoadConfig


class PrescribedValue:
    """A `time` is one for all runs, or an array with each run's."""

    def __init__(self, config: LoadConfig | ConditionConfig, points: Floats, batch: Batch) -> None:
        self._value, self._points, self._batch, self._parameters = config.value, points, batch, batch.values
        self._in_time = "t" in config.value.names
        self.steady = not self._in_time and config.amplitude is None
        self.profile: Floats | None = None
        """(points, runs), if the value is this times `factor`."""
        if factors := config.value.separated("t", set("xyz")):
            self.profile, self._value = np.array(batch.at(factors[0], points, 0.0)), factors[1]
        self._curves: list[tuple[slice, Floats]] = []
        if config.amplitude is not None:
            uncertain = any(entry.names for point in config.amplitude for entry in point)
            if uncertain:
                table = np.array([[batch.of(entry) for entry in point] for point in config.amplitude])
                self._curves = [(slice(run, run + 1), table[..., run].T.copy()) for run in range(len(batch))]
            else:
                table = np.array([[entry.constant for entry in point] for point in config.amplitude])
                self._curves = [(slice(None), table.T.copy())]

    def _amplitude(self, time: float | Floats) -> Floats:
        factors = np.ones(len(self._batch))
        for runs, (times, values) in self._curves:
            factors[runs] = np.interp(time[runs] if isinstance(time, np.ndarray) else time, times, values)
        return factors

    def factor(self, time: float | Floats) -> Floats:
        """What multiplies the `profile`: (runs,)."""
        factors = self._amplitude(time)
        return factors * self._value({**self._parameters, "t": time}) if self._in_time else factors

    def factors(self, times: Floats) -> Floats:
        """The `factor` at each of many times: (times, runs)."""
        factors = np.ones((len(times), len(self._batch)))
        for runs, (knots, values) in self._curves:
            factors[:, runs] = np.interp(times, knots, values)[:, None]
        return factors * self._value({**self._parameters, "t": times[:, None]})

    def at(self, time: float | Floats) -> Floats:
        """(points, runs)."""
        if self.profile is not None:
            return self.profile * self.factor(time)
        return self._batch.at(self._value, self._points, time) * self._amplitude(time)  # type: ignore[arg-type]
