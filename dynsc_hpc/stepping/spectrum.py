"""The highest frequency of second-order dynamics, which bounds the step and sizes a Chebyshev series."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.kernels.memory import zeros
from dynsc_hpc.kernels.noise import noise
from dynsc_hpc.models.dynamics import Dynamics
from dynsc_hpc.models.model import Model

_NUDGE = 1e-9  # of the mesh's size: far inside any model's linear range


def spectral_radius(model: Model, dynamics: Dynamics, width: int, iterations: int) -> float:
    """The largest |eigenvalue| of the dynamics at rest, over the free degrees of freedom and all lanes.

    Power iteration, so it comes from below: by about 1/`iterations` where the spectrum is dense.
    Collective over the mesh parts.
    """
    owned, shape = model.owned, (model.local, len(model.components), width)
    extent = model.parts.max(float(np.abs(model.region.coordinates).max(initial=0.0)))
    size = 1.0 if dynamics.linear else _NUDGE * extent
    state, rates, rest = zeros(*shape), zeros(*shape), zeros(*shape)
    dynamics.rates(state, rest)
    free = model.free[:, :, None]
    direction = (noise(model.region.part.nodes[:owned], shape[1], 0) - 0.5)[:, :, None] * free * np.ones(width)
    norms = np.zeros(width)
    for iteration in range(iterations + 1):
        norms = np.sqrt(model.parts.sum(np.einsum("ncw,ncw->w", direction, direction)))
        if iteration < iterations:
            np.multiply(direction, size / np.where(norms > 0, norms, 1.0), out=state[:owned])
            dynamics.rates(state, rates)
            np.subtract(rates[:owned], rest[:owned], out=direction)
            direction *= free
    return float(norms.max()) / size
