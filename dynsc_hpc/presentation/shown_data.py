"""Reading only as much of a result as a picture can show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dynsc_hpc.analysis.output_requests import ELEMENT_FIELDS
from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import COLLOCATION

_MOST_TIMES = 2500


def evenly(items: Ints, most: int) -> Ints:
    """At most so many of the `items`, with the first and the last."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def written_times(result: Result) -> Ints:
    """The saved times that hold values. In an unfinished result, those that its exact runs have reached."""
    valid = "valid/collocation" if COLLOCATION in result else "valid/exact"
    if result.complete:
        return np.arange(len(result.times))
    return np.flatnonzero(result[valid][()] if valid in result else [])


def ready_times(result: Result) -> Ints:
    """The saved times to draw."""
    return evenly(written_times(result), _MOST_TIMES)


def history(dataset: Any, indices: Ints, *where: int | slice) -> Floats:
    """`dataset[indices, *where]`, for rising `indices` of saved times."""
    if indices[-1] == len(indices) - 1:  # HDF5 reads a slice much faster than a list
        return np.asarray(dataset[(slice(len(indices)), *where)])
    return np.array([dataset[(index, *where)] for index in indices])


def require_finished(result: Result) -> None:
    if not result.complete:
        raise InputError(f"{result.path} is unfinished. Go on with `dynsc restart {result.path.parent}` first.")


@dataclass(frozen=True)
class Channel:
    """What one map shows: a component of a field, or with None the length of a solid's vector."""

    name: str
    field: str
    component: int | None

    @property
    def per_element(self) -> bool:
        return self.field in ELEMENT_FIELDS

    def of(self, values: Floats) -> Floats:
        """From (..., components)."""
        return np.linalg.norm(values, axis=-1) if self.component is None else values[..., self.component]


def derived_fields(result: Result) -> list[str]:
    """The fields, other than those that are stepped in time, of which a result has quantiles or probabilities."""
    groups = (result.file.get(kind, ()) for kind in ("quantiles", "exceedance"))
    return sorted({name for group in groups for name in group} - {*result.fields, "levels"})


def title(field: str) -> str:
    return field.replace("von_mises", "von Mises stress").replace("_", " ")


def components(result: Result, field: str) -> list[Channel]:
    names = ELEMENT_FIELDS.get(field, result.components)
    return [
        Channel(name if field == "state" else f"{title(field)} {name}" if names[1:] else title(field), field, index)
        for index, name in enumerate(names)
    ]


def channels(result: Result, field: str) -> list[Channel]:
    return [Channel(field, field, None)] if "mesh/elements" in result else components(result, field)


@dataclass(frozen=True, eq=False)
class BestKnownFields:
    """The best that a result knows of its fields: statistics, or else its first exact run."""

    result: Result

    @property
    def has_spread(self) -> bool:
        return self.result.complete and int((~self.result.failed).sum()) > 1

    @property
    def centre_name(self) -> str:
        if COLLOCATION not in self.result:
            return "exact run"
        return "mean" if self.result.complete and not self.result.failed.all() else "exact run at the centre"

    def moment(self, field: str, name: str) -> Any:
        """(times, nodes, components)."""
        return self.result[f"statistics/{self.result.methods[0]}/{field}/{name}"]

    def centre(self, field: str, indices: Ints, nodes: int | slice) -> Floats:
        """(times, [nodes,] components)."""
        if self.result.complete and not self.result.failed.all():
            return history(self.moment(field, "mean"), indices, nodes)
        runs = COLLOCATION if COLLOCATION in self.result else "trajectories/exact"
        return history(self.result[f"{runs}/{field}"], indices, 0, nodes)

    def notable(self, field: str, ready: Ints, count: int) -> list[tuple[int, Channel]]:
        """The nodes and components with the widest spread, or else the largest values, and not close together."""
        peaks = np.zeros(self.moment(field, "std").shape[1:])
        for index in evenly(ready, max(4, min(50, 10_000_000 // peaks.size))):
            some = np.array([index])
            values = self.moment(field, "std")[index] if self.has_spread else self.centre(field, some, slice(None))[0]
            peaks = np.fmax(peaks, np.abs(values))
        parts = components(self.result, field)
        if len(peaks) == 1:
            return [(0, parts[index]) for index in sorted(np.argsort(-peaks[0], kind="stable")[: 2 * count])]
        points, found = self.result["mesh/coordinates"][()], list[tuple[int, Channel]]()
        near = 0.15 * np.linalg.norm(np.ptp(points, axis=0))
        if "mesh/elements" not in self.result:  # each state may have its own units
            peaks /= np.where(peaks.any(axis=0), peaks.max(axis=0), 1.0)
        while len(found) < count and peaks.max() >= 0:
            node, index = map(int, np.unravel_index(peaks.argmax(), peaks.shape))
            found.append((node, parts[index]))
            peaks[np.linalg.norm(points - points[node], axis=1) <= near, index] = -1
        return found


def sound_values(result: Result, values: Floats) -> Floats:
    """(..., the first samples), without those that failed."""
    return values[..., ~result.failed[: values.shape[-1]]]
