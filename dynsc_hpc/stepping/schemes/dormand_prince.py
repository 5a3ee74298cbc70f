"""The explicit pair of Dormand and Prince alone, for models that are not stiff."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.adaptive.adaptive_scheme import AdaptiveScheme
from dynsc_hpc.stepping.adaptive.explicit_pair import ExplicitPair
from dynsc_hpc.stepping.adaptive.stretch import Stretch


class DormandPrince(AdaptiveScheme):
    name = "dormand-prince"
    order = 8

    def try_steps(self, model: Model, stretch: Stretch) -> None:
        stretch.try_step(ExplicitPair(), np.flatnonzero(stretch.going))
