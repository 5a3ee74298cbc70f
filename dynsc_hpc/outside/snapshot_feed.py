"""Another program's snapshots, on their way into the regression."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.surrogates.sindy.regression import Fit, Regression

_CHANCE = 2.5  # smoothed noise has few independent values, so its size may pass its expectation by this factor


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


def fit_above_noise(regression: Regression, noise: Floats, runs: slice) -> Fit:
    """The fit with no term that only explains noise. Collective.

    `noise` (runs, components) is the norm of the noise in the rates of this group's `runs`.
    Once smoothed, noise looks like a signal,
    and held-out snapshots share it, so a rich library would fit it. While the terms are chosen, that much is therefore
    added to the residual as a part that no term can explain.
    """
    library, factors = regression.library, regression.factors
    if not library.holds_out or library.targets != noise.shape[1]:  # such a library chooses no terms
        return regression.fit()
    targets = np.arange(len(library.names), library.columns)
    plain = factors[:, 1][..., targets, targets]
    factors[:, 1][..., targets, targets] = np.hypot(plain, _CHANCE * noise[:, None]) * np.where(plain < 0, -1, 1)
    fit = regression.fit()
    factors[:, 1][..., targets, targets] = plain
    return replace(fit, misfit=regression.misfit(fit.coefficients[runs]))
