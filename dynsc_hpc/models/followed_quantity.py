"""A quantity whose peak is followed at every step, and not only at the saved times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Flags, Floats

_TENSOR_WEIGHTS = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])  # a shear component stands twice in its tensor


def peak_field(quantity: str) -> str:
    """The name under which runs record the peak of a quantity so far. That field has one row and one component."""
    return f"peak of {quantity}"


@dataclass(frozen=True, eq=False)
class FollowedQuantity:
    field: str
    component: int | None
    """None is the magnitude."""
    members: Flags
    """Over the nodes, or the elements, of the whole mesh."""
    reduce: str

    @property
    def sign(self) -> float:
        """The peak is where the quantity times this is greatest."""
        return -1.0 if self.reduce == "min" else 1.0

    @property
    def adds(self) -> bool:
        """Whether it is a sum over its members, and not the extreme among them."""
        return self.reduce in ("mean", "sum")

    def scalars(self, values: Floats) -> Floats:
        """From the field (..., components, lanes) to the chosen component or the magnitude: (..., lanes)."""
        if self.component is not None:
            return values[..., self.component, :]
        weights = _TENSOR_WEIGHTS if self.field in ("strain", "stress") else np.ones(values.shape[-2])
        return np.asarray(np.sqrt(weights @ values**2))

    def signed_total(self, scalars: Floats) -> Floats:
        """From some members' `scalars` (..., members, lanes) to their part of the quantity, times its `sign`."""
        if self.adds:
            return np.asarray(scalars.sum(axis=-2) / (self.members.sum() if self.reduce == "mean" else 1))
        return np.asarray((self.sign * scalars).max(axis=-2, initial=-np.inf))
