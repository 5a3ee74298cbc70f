"""States near a run's own, where a model that can be called shows what its trajectory hides.

Along one trajectory a conserved quantity ties the terms together, a state may stay zero, and in
equilibrium every force vanishes.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.noise import noise
from dynsc_hpc.models.interface import Model
from dynsc_hpc.parallel.team import Team


class Perturbation:
    """Sized by `states` (..., local nodes, components) on all of `team`. Making one is collective."""

    def __init__(self, model: Model, team: Team, amount: float, states: Floats) -> None:
        self._model, self._amount = model, amount
        flat = states.reshape(-1, states.shape[-1])
        self._low = team.min(flat.min(axis=0, initial=np.inf))
        self._high = team.max(flat.max(axis=0, initial=-np.inf))

    def __call__(self, states: Floats, seed: int) -> Floats:
        """`states` (..., local nodes, components), moved. A ghost moves as its owner does."""
        model = self._model
        draws = noise(model.region.part.nodes, len(model.components), seed)
        if model.translation_invariant:  # about as much as neighbours differ, so that strains stay like the run's
            return states + self._amount * (self._high - self._low).max() / np.sqrt(model.total) * (2 * draws - 1)
        # Toward a point among the values that the runs reached, so that a positive state stays positive.
        return states + self._amount * (self._low + draws * (self._high - self._low) - states)
