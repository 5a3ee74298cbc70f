"""SINDy on the elastic library: a linear solid whose moduli are learned at each node."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate

_MOST_CROSSINGS = 20  # of the body by its fastest wave; the series needs terms in proportion


class ElasticSurrogate(SindySurrogate):
    name = "elastic"
    model: Solid

    @classmethod
    def unsuited(cls, study: Study) -> str:
        return "" if study.model.sindy_library == cls.name else "the elastic library is for solids."

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(10, cls)]

    def postponed(self) -> bool:
        """A sample that steps the whole mesh costs half of an exact run. Only a short series is much cheaper."""
        model, time = self.model, self.study.time
        if any(block.material.history for block in model.blocks.values()):
            return True
        if model.static:
            return False
        centre = Batch(tuple(self.study.parameters), self.grid.points[:1])
        steady = not model.parts.any(not model.external_loads(centre).steady)
        speed = max(np.sqrt(it.wave_modulus(centre) / centre.of(it.config.density))[0] for it in model.blocks.values())
        crossings = speed * (time.at(time.steps) - time.at(0)) / model.body.size
        return not (steady and time.scheme == "verlet" and crossings <= _MOST_CROSSINGS)
