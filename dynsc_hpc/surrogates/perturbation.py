"""States near a run's own, where a model that can be called shows what its trajectory hides.

Along one trajectory a conserved quantity ties the terms together, a state may stay zero, and in
equilibrium every force vanishes.
"""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.kernels.noise import noise
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team

_STATIC = 0.1  # the default of `learning.perturb` in equilibrium
_STRAINS = 1e-9, 0.2  # even a body at rest is moved, and no element is turned inside out


def off_equilibrium(model: Model, states: Floats, seed: int) -> Floats:
    """A solid's `states` (runs, local nodes, 3), each with noise that is a share of its own strain.

    Collective over the mesh parts.
    """
    pattern, places = model.pattern, model.region.coordinates
    links = pattern.rows != pattern.columns
    here, there = pattern.rows[links], pattern.columns[links]
    lengths = np.linalg.norm(places[there] - places[here], axis=1)
    nearest = np.full(model.owned, np.inf)
    np.minimum.at(nearest, here, lengths)
    reach = model.with_ghosts(np.nan_to_num(nearest, posinf=0.0)[None, :, None])
    squares = [np.sum(((state[there] - state[here]) / lengths[:, None]) ** 2) for state in states]
    sums = model.parts.sum(np.array([*squares, len(lengths)], float))
    strains = np.clip(np.sqrt(sums[:-1] / sums[-1]), *_STRAINS)[:, None, None]
    draws = noise(model.region.part.nodes, states.shape[2], seed)
    return states + (model.study.learning.perturb or _STATIC) * strains * reach * (2 * draws - 1)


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
