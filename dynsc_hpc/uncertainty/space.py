"""The uncertain parameters of a study: their joint distribution, their box and their samples."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dynsc_hpc.arrays import Floats, Ints
from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.memory import memory_left
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.tables.table import read_table
from dynsc_hpc.uncertainty import clenshaw_curtis, designs
from dynsc_hpc.uncertainty.distributions import Distribution, Empirical, box_of, distribution_of

_EDGE = 2.0**-53  # keeps a probability off 0 and 1, where a quantile may be infinite
_SLACK = 1e-12  # a sample may pass the box by this much round-off
_COPIES = 6  # of the samples, at the peak of drawing them and sending them to the other ranks
_AVOIDED_LEVEL = 6  # typical rows of a table are not nodes of any grid up to this level


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """P parameters, in the study's order."""

    names: tuple[str, ...]
    marginals: tuple[Distribution, ...]
    box: Floats  # (P, 2): what the grid spans; a constant has zero width
    samples: Floats  # (I, P)
    from_table: bool
    correlation_factor: Floats | None  # (P, P), lower triangular

    @classmethod
    def of(cls, study: Study, stored: Floats | None = None) -> ParameterSpace:
        """Draw a study's samples, or read them from its table, unless they are `stored` (I, P)."""
        settings, parameters, names = study.samples, study.parameters, tuple(study.parameters)
        declared = {name: distribution_of(given) for name, given in parameters.items() if given.kind != "table"}
        columns: dict[str, Floats] = {}
        if settings.file and names:
            columns = (
                _read_columns(settings.file, names, declared)
                if stored is None
                else dict(zip(names, stored.T, strict=True))
            )
        marginals = {name: declared.get(name) or Empirical(columns[name]) for name in names}
        box = [box_of(marginals[name], parameters[name], f"{study.source}: parameters.{name}") for name in names]
        space = cls(
            names=names,
            marginals=tuple(marginals.values()),
            box=np.array(box, dtype=float).reshape(-1, 2),
            samples=np.column_stack([columns[name] for name in names]) if columns else np.empty((1, 0)),
            from_table=bool(columns),
            correlation_factor=np.linalg.cholesky(np.array(settings.correlation)) if settings.correlation else None,
        )
        if columns or not names:
            return space
        if stored is not None:
            return replace(space, samples=stored)
        if (needed := _COPIES * np.dtype(float).itemsize * settings.count * len(names)) > (left := memory_left()):
            raise InputError(
                f"{study.source}: samples.count: drawing {settings.count:,} samples takes {needed / 1e9:.3g} GB of "
                f"memory, and this process may have {left / 1e9:.3g} GB. Draw fewer, or raise the limit."
            )
        unit = designs.METHODS[settings.method](settings.count, len(names), settings.seed)
        return replace(space, samples=space.from_unit(unit))

    @property
    def varying(self) -> Ints:
        """The columns of the parameters that are not constants."""
        return np.flatnonzero(self.box[:, 0] < self.box[:, 1])

    def from_unit(self, unit: Floats) -> Floats:
        """(n, P): independent uniform points of the unit cube, carried to the joint distribution."""
        if self.correlation_factor is not None:
            unit = _correlate(np.clip(unit, _EDGE, 1 - _EDGE), self.correlation_factor)
        points = np.clip(unit, _EDGE, 1 - _EDGE)
        for column, marginal in zip(points.T, self.marginals, strict=True):
            column[:] = np.clip(marginal.ppf(column), *marginal.support())
        return points

    def typical(self, count: int) -> Floats:
        """(count, P): well-spread points at which to probe an interpolant, so none is a node of the grid.

        They are rows of the table, as far as it has rows that are not nodes.
        """
        rows = np.empty((0, len(self.names)))
        if self.from_table:
            shuffled = self.samples[designs.random(len(self.samples), 1, seed=0)[:, 0].argsort()]
            on_node = np.ones(len(shuffled), dtype=bool)
            for axis in self.varying:
                low, high = self.box[axis]
                on_node[on_node] = clenshaw_curtis.is_node(shuffled[on_node, axis], low, high, _AVOIDED_LEVEL)
            rows = shuffled[~on_node][:count]
        return np.vstack([rows, self.from_unit(designs.off_centre(count - len(rows), len(self.names), seed=0))])

    def refuse_unlearned(self, box: Floats, source: Path) -> None:
        """A grid over `box` (P, 2) knows nothing of a parameter that it held constant."""
        for name, column, (low, high) in zip(self.names, self.samples.T, box, strict=True):
            if low == high and (np.abs(column - low) > _SLACK * abs(low)).any():
                raise InputError(
                    f"{source}: parameters.{name}: the surrogate was learned with this fixed at {low:g}. "
                    "Keep that value, or run the study again with a range for it."
                )

    def outside(self, box: Floats) -> str | None:
        """A warning about the samples that lie outside `box` (P, 2), if there are any."""
        slack = _SLACK * np.abs(box)
        beyond = (self.samples < (box - slack)[:, 0]) | (self.samples > (box + slack)[:, 1])
        if not beyond.any():
            return None
        details = ", ".join(
            f"{count} with {name} outside [{low:g}, {high:g}]"
            for name, count, (low, high) in zip(self.names, beyond.sum(axis=0), box, strict=True)
            if count
        )
        return (
            f"{beyond.any(axis=1).sum()} of {len(beyond)} samples lie outside the grid's box ({details}). "
            "They are extrapolated, which is less accurate unless the dynamics are linear in the parameter."
        )


def _correlate(unit: Floats, factor: Floats) -> Floats:
    """Tie independent uniform columns (n, P) by the Gaussian copula with this Cholesky factor."""
    from scipy.special import ndtr, ndtri

    # Column by column: a matrix product may round a row differently according to how many there are.
    scores = np.zeros_like(unit)
    for independent, column in zip(ndtri(unit).T, factor.T, strict=True):
        scores += independent[:, None] * column
    return ndtr(scores)


def _read_columns(path: Path, names: tuple[str, ...], declared: dict[str, Distribution]) -> dict[str, Floats]:
    """Each parameter's samples (I,). A constant needs no column."""
    ends = {name: distribution.support() for name, distribution in declared.items()}
    constants = {name: low for name, (low, high) in ends.items() if low == high}
    needed = [name for name in names if name not in constants] or list(names)
    table = read_table(path, numbers=needed).numbers
    fixed = {name: np.full(len(table), value) for name, value in constants.items()}
    return fixed | dict(zip(needed, table.T, strict=True))
