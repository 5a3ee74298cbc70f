"""Another program's snapshots, on their way into the regression."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.surrogates.sindy.regression import Regression


def fold_snapshots(regression: Regression, run: int, first: int, times: Floats, states: Floats, rates: Floats) -> None:
    """Take in `states` and their whole `rates`, both (times, owned, components), numbered from `first`.

    Collective over the mesh parts. A user's forcing may fail on only some ranks, after the last exchange.
    """
    model = regression.library.model
    states = model.with_ghosts(states)
    external_loads, internal = model.external_loads(regression.batch[run : run + 1]), np.array(rates, order="C")
    for time, state, out in zip(times, states, internal, strict=True) if external_loads.forced else ():
        forcing = np.zeros((*state.shape, 1))
        external_loads.add_forcing(time, state[..., None], forcing)
        out -= forcing[: model.owned, :, 0]
    internal[:, ~model.free] = 0.0  # a solver may save the reaction there
    regression.fold(run, states, internal, first + np.arange(len(times)), np.asarray(times))
