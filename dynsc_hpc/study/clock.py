"""The steps at which all runs meet: evenly spaced ticks, with further steps at the times that lie between them."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats, Ints

ROUND_OFF = 1e-13
"""Two times that differ by less than this share of their size are the same time."""
_USUAL_TICKS = 100
_MOST_TICKS = 1000  # more ticks than this are not made merely to keep the clock even


class Clock:
    """Tick k lies at `start + k * spacing`. A mark is a time that some step must have exactly.

    A mark that lies on a tick, to round-off, replaces that tick's time. Any other mark is a step of its own, and
    raises the numbers of all later steps by one.
    """

    def __init__(self, start: float, spacing: float, marks: Sequence[float] | Floats = ()) -> None:
        self._start, self._spacing = start, spacing
        times = np.sort(np.asarray(marks, float), kind="stable")
        times = times[np.diff(times, prepend=start).clip(max=times - start) > self._slack(times)]
        place = (times - start) / spacing
        on_tick = np.abs(start + place.round() * spacing - times) <= self._slack(times)
        ticks = np.where(on_tick, place.round(), np.floor(place)).astype(np.int64)
        self._ticks_before_inserted = ticks[~on_tick]
        steps = ticks + np.cumsum(~on_tick)
        self._inserted: list[int] = steps[~on_tick].tolist()
        self._mark_steps, self._mark_times = steps, times

    @cached_property
    def _marks(self) -> dict[int, float]:
        return dict(zip(self._mark_steps.tolist(), self._mark_times.tolist(), strict=True))

    def _slack(self, times: Floats) -> Floats:
        return ROUND_OFF * np.maximum(np.abs(times), abs(self._start))

    def inserted_until(self, step: int) -> int:
        """How many of the steps up to this one are no ticks."""
        return bisect_right(self._inserted, step)

    def at(self, step: Any) -> Any:
        """The time of a step, of a fraction of the way to the next, or of an array of either."""
        if not self._mark_times.size:
            return self._start + step * self._spacing
        if isinstance(step, np.ndarray) and step.dtype.kind == "i":
            index = np.searchsorted(self._mark_steps, step).clip(max=len(self._mark_steps) - 1)
            ticks = self._start + (step - np.searchsorted(self._inserted, step, side="right")) * self._spacing
            return np.where(self._mark_steps[index] == step, self._mark_times[index], ticks)
        if np.ndim(step):
            return np.reshape([self.at(each) for each in np.ravel(step).tolist()], np.shape(step))
        whole = math.floor(step)
        time = self._marks.get(whole, self._start + (whole - self.inserted_until(whole)) * self._spacing)
        return time if step == whole else time + (step - whole) * self.size(whole)

    def size(self, step: int) -> float:
        """The length of the step that begins at `step`."""
        between_ticks = self.inserted_until(step + 1) == self.inserted_until(step - 1)
        return self._spacing if between_ticks else self.at(step + 1) - self.at(step)

    def stretches(self, start: int, stop: int) -> Iterator[tuple[int, int, float]]:
        """The way from `start` to `stop` in pieces of equal steps, each as its first step, its last and their size."""
        near = self._inserted[bisect_left(self._inserted, start) : bisect_right(self._inserted, stop)]
        cuts = {cut for step in near for cut in (step - 1, step, step + 1) if start < cut < stop}
        for cut in sorted({*cuts, stop}) if stop > start else ():
            yield start, cut, self.size(start)
            start = cut

    def steps_of_ticks(self, ticks: Ints) -> Ints:
        return ticks + np.searchsorted(self._ticks_before_inserted, ticks)

    def steps_at(self, times: Sequence[float] | Floats) -> Ints:
        """The steps that have these times, each of which is a mark or a tick."""
        wanted = np.asarray(times, float)
        steps = self.steps_of_ticks(((wanted - self._start) / self._spacing).round().astype(np.int64))
        if self._mark_times.size:
            slack = 2 * self._slack(wanted)
            index = np.searchsorted(self._mark_times, wanted + slack, side="right") - 1
            marked = (index >= 0) & (np.abs(self._mark_times[index] - wanted) <= slack)
            steps = np.where(marked, self._mark_steps[index], steps)
        return steps


def count_ticks(start: float, end: float, parts: int, marks: Sequence[float], spacing: float | None) -> int:
    """The ticks from `start` to `end`: a multiple of `parts`, and no further apart than `spacing`.

    With no `spacing` there are about a hundred, and all `marks` lie on them if a few more can achieve that.
    """
    if spacing is not None:
        return parts * max(1, math.ceil((end - start) / spacing / parts * (1 - ROUND_OFF)))
    most, common = max(_MOST_TICKS, parts, len(marks) + 1), parts
    for mark in (mark for mark in marks if start < mark < end):
        share = Fraction((mark - start) / (end - start)).limit_denominator(most)
        common = math.lcm(common, share.denominator)
        if common > most or abs(start + float(share) * (end - start) - mark) > ROUND_OFF * max(abs(mark), abs(start)):
            common = parts
            break
    return common * math.ceil(_USUAL_TICKS / common)
