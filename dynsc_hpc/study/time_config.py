"""The `[time]` and `[output]` tables: the steps of a run, and which of them are saved."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo

from dynsc_hpc.arrays import Ints
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.study.clock import ROUND_OFF, Clock, count_ticks
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.values import (
    MAX_COUNT,
    BadKey,
    Count,
    Flag,
    Many,
    Number,
    Positive,
    Section,
    Text,
    Whole,
    in_range,
    named_in,
    to_choice,
    to_list,
    within,
)
from dynsc_hpc.text import to_integer, to_number

DEFAULT_RTOL = 1e-8
LEAST_RTOL = 1e-13
MOST_COUNTED_TIMES = 10**6
_RTOL_PER_TOLERANCE = 1e-3
_NEVER = MAX_COUNT  # the `every` of a study that lists its saved times


class _SavedTimes(NamedTuple):
    """What the `[output]` table asks of the clock."""

    parts: int | None = None
    times: tuple[float, ...] = ()

    @classmethod
    def read(cls, output: Any) -> _SavedTimes:
        """A bad value is passed over here, and reported when its own table is checked."""
        with suppress(ValueError, AttributeError):
            count = in_range(to_integer(output["count"]), 1, MOST_COUNTED_TIMES) if "count" in output else None
            return cls(count, tuple(map(to_number, to_list(output.get("times", ())))))
        return cls()

    def between(self, start: float, end: float) -> list[float]:
        evenly = np.linspace(start, end, self.parts + 1)[1:].tolist() if self.parts else []
        return [*evenly, *(time for time in self.times if start < time <= end)]


class TimeConfig(Section):
    """After loading, `step`, `steps` and `end` are all filled. `steps` counts the inserted steps too."""

    scheme: Annotated[str, named_in(SCHEMES)]
    step: Positive
    steps: Count
    start: Number = 0.0
    end: Number
    adaptive: Flag = False
    """Whether the study gave no step, so that the scheme or the model finds one."""
    breaks: Many[Number] = ()
    rtol: Annotated[Number, within(LEAST_RTOL, 0.1)] = DEFAULT_RTOL
    atol: Many[Positive] | None = None
    chebyshev: Flag = True
    petsc_options: Text = ""
    tolerance: Positive = 1e-10
    max_iterations: Count = 50
    marks: tuple[float, ...] = Field(default=(), exclude=True, repr=False)
    """The times that some step must have exactly: the saved times that were asked for, the breaks and the end."""

    @classmethod
    def from_written(cls, given: Any, info: ValidationInfo) -> Mapping[str, Any]:
        saved = _SavedTimes()
        if isinstance(given, Mapping) and isinstance(given.get("marks"), _SavedTimes):
            given = dict(given)
            saved = given.pop("marks")
        keys = super().from_written(given, info)
        accuracy = (info.context or {}).get("written", {}).get("accuracy")
        return {**_default_rtol(keys, accuracy), **keys, **_clock_keys(keys, saved)}

    def written(self) -> Any:
        keys = super().written()
        if not (self.marks or self.adaptive):
            del keys["end"]
        return keys

    @property
    def clock(self) -> Clock:
        return _clock(self.start, self.step, _Same(self.marks))

    def at(self, step: Any) -> Any:
        """The time of a step, or of an array of them."""
        return self.clock.at(step) if self.marks else self.start + step * self.step

    def size(self, step: int) -> float:
        """The length of the step that begins at `step`. It is `self.step` unless a step was inserted there."""
        return self.clock.size(step) if self.marks else self.step

    def stretches(self, start: int, stop: int) -> Iterator[tuple[int, int, float]]:
        """The way from `start` to `stop` in pieces of equal steps, each as its first step, its last and their size."""
        return self.clock.stretches(start, stop)

    def between_breaks(self, step: int) -> tuple[float, float]:
        """The earliest and the latest time at which the step that begins at `step` may evaluate the rates.

        They lie just inside the breaks around it, so that it sees one side of a jump whether a model tests < or <=.
        """
        if not self.breaks:
            return -math.inf, math.inf
        index, margin = bisect_right(self.breaks, self.at(step + 0.5)), ROUND_OFF * self.size(step)
        before, after = (-math.inf, *self.breaks, math.inf)[index : index + 2]
        return (
            before + max(ROUND_OFF * abs(before), margin) if index else before,
            after - max(ROUND_OFF * abs(after), margin) if index < len(self.breaks) else after,
        )

    @property
    def ticks(self) -> int:
        """How many of the steps lie on the even clock."""
        return self.steps - self.clock.inserted_until(self.steps)

    @property
    def even(self) -> bool:
        """Whether all steps have the same length."""
        return self.ticks == self.steps


class _Same:
    """A cache key that stands for one tuple, without the cost of hashing its items."""

    def __init__(self, items: tuple[float, ...]) -> None:
        self.items = items

    def __hash__(self) -> int:
        return id(self.items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.items is self.items


@lru_cache(maxsize=16)
def _clock(start: float, step: float, marks: _Same) -> Clock:
    return Clock(start, step, marks.items)


class OutputConfig(Section):
    """`every` and `first` count the steps of the even clock."""

    every: Count
    first: Whole = 0
    steps: Many[Whole] = ()
    count: Annotated[Count, within(1, MOST_COUNTED_TIMES)] | None = None
    times: Many[Number] = ()
    trajectories: Flag = True

    def written(self) -> Any:
        keys = super().written()
        if self.every == _NEVER and (self.count or self.times):
            del keys["every"]
        return keys


def _read(keys: Mapping[str, Any], key: str, convert: Callable[[Any], Any]) -> Any:
    try:
        return None if keys.get(key) is None else convert(keys[key])
    except ValueError as error:
        raise BadKey(key, str(error)) from None


def _clock_keys(keys: Mapping[str, Any], saved: _SavedTimes) -> dict[str, Any]:
    """`step`, `steps`, `end`, `adaptive` and `marks`, from those of the first three that the study gives."""
    start, end, step = (_read(keys, key, to_number) for key in ("start", "end", "step"))
    steps = _read(keys, "steps", lambda given: in_range(to_integer(given), 1))
    breaks = _read(keys, "breaks", lambda given: sorted(map(to_number, to_list(given)))) or []
    start = start or 0.0
    if step is not None and step <= 0:
        raise BadKey("step", f"must be positive, not {step:g}.")
    if end is None and (step is None or steps is None):
        key = "step" if steps else "steps" if step else "end"
        raise BadKey(key, "this key is needed. Add it. A study gives time.end, or else time.step and time.steps.")
    if end is not None and not 0 < end - start < math.inf:
        raise BadKey("end", f"must lie after time.start, {start:g}, but is {end:g}.")
    all_given, adaptive = None not in (end, step, steps), keys.get("adaptive", step is None and steps is None)
    if end is None:
        end = start + steps * step
    elif not all_given:
        if step is not None and (end - start) / step > MAX_COUNT:
            raise BadKey("step", f"it takes over {MAX_COUNT:,} steps of {step:g} to reach time.end. Raise it.")
        ticks = steps or count_ticks(start, end, saved.parts or 1, [*saved.times, *breaks], step)
        step = step if step and start + ticks * step == end else (end - start) / ticks
    marks = [*saved.between(start, end), *breaks]
    if not marks and steps and start + steps * step == end:
        return {"step": step, "steps": steps, "end": end, "adaptive": adaptive}
    if step <= 10 * ROUND_OFF * max(abs(start), abs(end)):
        raise BadKey("end", f"steps of {step:g} are lost in round-off at t = {end:g}. Count the time from its start.")
    marks = sorted({end, *(mark for mark in marks if (mark - start) / step < MAX_COUNT)})
    total = int(Clock(start, step, marks).steps_at([end])[0])
    if all_given and steps != total and not math.isclose(start + steps * step, end, rel_tol=ROUND_OFF):
        raise BadKey(
            "end",
            f"{steps:,} steps of {step:g} end at {start + steps * step:g}, not at {end:g}. Remove time.steps, and "
            "time.step too if the steps are to be found for you (--set time.steps= --set time.step= does so).",
        )
    if marks == [end] and start + total * step == end and not (breaks or saved.between(start, end)):
        marks = []
    return {"step": step, "steps": total, "end": end, "adaptive": adaptive, "marks": tuple(marks), "breaks": breaks}


def _finds_its_steps(scheme: str) -> bool:
    return bool(SCHEMES.find(scheme).adaptive)


def _default_rtol(keys: Mapping[str, Any], accuracy: Any) -> dict[str, float]:
    """The exact runs must be well within the accuracy that is asked of the surrogate."""
    with suppress(ValueError, TypeError, KeyError):
        rtol = to_number(accuracy["tolerance"]) * _RTOL_PER_TOLERANCE
        if _finds_its_steps(to_choice(keys["scheme"], *SCHEMES.names())):
            return {"rtol": min(DEFAULT_RTOL, max(LEAST_RTOL, rtol))}
    return {}


def with_time_defaults(given: Mapping[str, Any], model: ModelConfig | None, output: Any) -> Mapping[str, Any]:
    """The `[time]` table as written, with the defaults that follow from the model. `output` is as written too."""
    scheme = "verlet" if model and model.order == 2 else "rk4"
    wants_adaptive = given.keys() & {"rtol", "atol"} or ("end" in given and not given.keys() & {"step", "steps"})
    if wants_adaptive and model and not model.has_safe_step:
        scheme = "adaptive"
    return {"scheme": scheme, "marks": _SavedTimes.read(output if isinstance(output, Mapping) else {}), **given}


def with_output_defaults(given: Mapping[str, Any], time: TimeConfig) -> Mapping[str, Any]:
    """The `[output]` table as written, with the defaults that follow from the time."""
    if "count" in given and "every" in given:
        raise BadKey("count", "output.every also spaces the saved times. Remove one (--set output.every= does so).")
    slack = ROUND_OFF * max(abs(time.start), abs(time.end))
    saved = _SavedTimes.read(given)
    if outside := [each for each in saved.times if not time.start - slack <= each <= time.end + slack]:
        raise BadKey("times", f"{outside[0]:g} lies outside the run, from {time.start:g} to {time.end:g}. Remove it.")
    return {"every": _NEVER if "count" in given or saved.times else max(1, time.ticks // 10), **given}


def saved_steps(time: TimeConfig, output: OutputConfig) -> Ints:
    """The steps whose fields are saved, rising from 0 to the last: (times,)."""
    extra = [0, time.steps, *(step for step in output.steps if step < time.steps)]
    ticks = np.arange(output.first, time.ticks + 1, output.every, dtype=np.int64)
    asked = time.clock.steps_at(_SavedTimes(output.count, output.times).between(time.start, time.end))
    steps = np.sort(np.concatenate([time.clock.steps_of_ticks(ticks), asked, extra]).astype(np.int64), kind="stable")
    return steps[np.append(True, np.diff(steps) > 0)]  # np.unique hashes, which takes a hundred times as long


def _with_clock(time: TimeConfig, output: OutputConfig, step: float, end: float) -> TimeConfig:
    """The same table with another spacing or end, as it would be loaded."""
    keys = {"start": time.start, "step": step, "end": end, "breaks": time.breaks, "adaptive": time.adaptive}
    saved = _SavedTimes(output.count, output.times)
    steps = Clock(time.start, step, [*saved.between(time.start, end), *time.breaks, end]).steps_at([end])[0]
    found = _clock_keys({**keys, "steps": int(steps)}, saved)
    return time.model_copy(update={"marks": (), **found, "breaks": time.breaks})


def refined(time: TimeConfig, output: OutputConfig, largest_step: float) -> tuple[TimeConfig, OutputConfig]:
    """The clock with each tick divided so that no step exceeds `largest_step`. The saved times stay."""
    pieces = math.ceil(time.step / largest_step * (1 - ROUND_OFF))
    if pieces <= 1:
        return time, output
    finer = _with_clock(time, output, time.step / pieces, time.end)
    steps = finer.clock.steps_at([time.at(step) for step in output.steps if step < time.steps])
    keys = {"every": min(output.every * pieces, _NEVER), "first": output.first * pieces, "steps": tuple(steps.tolist())}
    return finer, output.model_copy(update=keys)


def extended(time: TimeConfig, output: OutputConfig, end: float) -> tuple[TimeConfig, OutputConfig]:
    """The clock run on to a later `end`. Every step keeps its number, and evenly spaced saved times go on."""
    keys: dict[str, Any] = {"count": None}
    kept = _SavedTimes(output.count, output.times)
    ends_on_tick = time.clock.inserted_until(time.steps) == time.clock.inserted_until(time.steps - 1)
    if output.count and ends_on_tick and time.ticks % output.count == 0:
        keys |= {"every": time.ticks // output.count, "first": 0}
        kept = _SavedTimes(None, output.times)
    times = kept.between(time.start, time.end)
    if not ends_on_tick or times:
        keys["times"] = tuple(sorted({*times, time.end}))
    output = output.model_copy(update=keys)
    return _with_clock(time, output, time.step, end), output


def check_scheme_suits(time: TimeConfig, model: ModelConfig) -> None:
    """Raise BadKey if the scheme cannot step this model as the `[time]` table asks."""

    def suits(name: str) -> bool:
        return SCHEMES.find(name).suits(model) and not (_finds_its_steps(name) and model.has_safe_step)

    if not suits(time.scheme):
        raise BadKey(
            "time.scheme",
            f"'{time.scheme}' does not suit a {model.type} model of order {model.order}. "
            f"Choose from: {', '.join(filter(suits, SCHEMES.names()))}.",
        )
    if _finds_its_steps(time.scheme):
        states = len(getattr(model, "initial", (0,)))
        if time.atol is not None and len(time.atol) not in (1, states, states * model.order):
            raise BadKey("time.atol", f"has {len(time.atol)} entries. Give one, or one for each of {states} states.")
    elif time.adaptive and not model.has_safe_step:
        raise BadKey("time.step", f"'{time.scheme}' does not find its own steps. Add this key, or remove time.scheme.")
    elif time.atol is not None or time.rtol != DEFAULT_RTOL:
        key = "time.rtol" if time.atol is None else "time.atol"
        raise BadKey(key, f"'{time.scheme}' takes steps of a fixed size, and has no use for it. Remove it.")
