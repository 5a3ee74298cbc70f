"""Finite differences of a user's function, which reads a node and the slots of its neighbours.

Each slot is a colour: no node's rates read two values of one slot, so one call moves them at all nodes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dynsc_hpc.arrays import Floats

_STEP = 2.0**-26  # the root of round-off
_SMALLEST = 1e-3  # of the largest component: a step for one that is still near zero


def differences(evaluate: Callable[[Floats], Floats], inputs: Floats, lanes: slice) -> Floats:
    """The derivatives (colours, lanes, owned, component of the rate, component of the input).

    `evaluate` takes `inputs` (colours, owned, components, width) to rates (owned, components, width).
    """
    colours, owned, size, _ = inputs.shape
    scales = np.abs(inputs).max(axis=(0, 1), initial=0.0)
    scales = np.maximum(scales, _SMALLEST * scales.max(axis=0))
    steps = _STEP * np.where(scales > 0, scales, 1.0)
    base, moved = evaluate(inputs), inputs.copy()
    slopes = np.empty((colours, lanes.stop - lanes.start, owned, size, size))
    for colour, component in np.ndindex(colours, size):
        moved[colour, :, component] += steps[component]
        slopes[colour, ..., component] = ((evaluate(moved) - base) / steps[component])[..., lanes].transpose(2, 0, 1)
        moved[colour, :, component] = inputs[colour, :, component]
    return slopes
