"""The reduced basis: the snapshots' leading shapes in energy, and a lifting for the prescribed motion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.arrays import Floats

_MOVES = 1e-13  # of the largest eigenvalue of the held values' Gram matrix
_RESOLVED = 1e-7  # of the largest singular value


@dataclass(frozen=True, eq=False)
class Basis:
    """Its first `modes` coordinates are free. The others, the *lifting*, follow the prescribed motion."""

    change: Floats
    """From the snapshots' shapes to the basis: (shapes, coordinates). It is orthonormal, as the shapes are in mass."""
    modes: int
    coordinates: Floats
    """Of the snapshots: (steps, runs, coordinates)."""


class Decomposition:
    """A proper orthogonal decomposition of `coordinates` (steps, runs, shapes), in the inner product `energy`.

    The shapes are orthonormal in mass. `held` is their Gram matrix on the prescribed degrees of freedom.
    """

    def __init__(self, coordinates: Floats, energy: Floats, held: Floats) -> None:
        self._shape, self._energy = coordinates.shape[:2], energy
        flat = coordinates.reshape(-1, len(energy))
        sizes, directions = np.linalg.eigh(held)
        moves = sizes > _MOVES * sizes[-1]
        still, moving = directions[:, ~moves], directions[:, moves]
        stiffnesses, modes = np.linalg.eigh(still.T @ energy @ still)
        unit = still @ modes / np.sqrt(stiffnesses)  # orthonormal in energy
        self._lifting = moving - unit @ (unit.T @ energy @ moving)  # the extension of least energy
        self._lifted = flat @ moving
        free = flat @ energy @ unit
        _, values, turn = np.linalg.svd(free, full_matrices=False)
        self._size = np.sqrt(np.einsum("si,si->", flat @ energy, flat))
        self._values = values[values > _RESOLVED * self._size]
        self._shapes, self._amounts = unit @ turn.T, free @ turn.T
        self._flat = flat

    @property
    def rank(self) -> int:
        return len(self._values)

    def modes_for(self, error: float) -> int:
        """The fewest modes that miss no more than this share of the snapshots, in the norm of the mass."""
        shapes, amounts = self._shapes[:, : self.rank], self._amounts[:, : self.rank]
        squares = (amounts**2).sum(axis=0) * (shapes**2).sum(axis=0)
        return int((np.cumsum(squares[::-1]) > error**2 * (self._flat**2).sum()).sum())

    def basis(self, modes: int) -> Basis:
        """The free modes are the natural ones within their span, so that the stiffness is diagonal."""
        change = np.linalg.qr(np.hstack([self._shapes[:, :modes], self._lifting]))[0]
        natural = np.linalg.eigh(change[:, :modes].T @ self._energy @ change[:, :modes])[1]
        change[:, :modes] = change[:, :modes] @ natural
        kept = self._amounts[:, :modes] @ self._shapes[:, :modes].T + self._lifted @ self._lifting.T
        return Basis(change, modes, (kept @ change).reshape(*self._shape, -1))
