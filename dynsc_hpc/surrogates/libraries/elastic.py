"""SINDy on the elastic library: a linear solid whose moduli are learned at each node."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.models.batch import Batch
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.sindy.elastic_library import ElasticLibrary
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate

_MOST_CROSSINGS = 20  # of the body by its fastest wave; the series needs terms in proportion
_FEW_SAMPLES_A_RUN = 16
_LITTLE_WORK = 1e8  # steps of one node, in all samples together: a second or two
_NEARLY_LINEAR = 0.02  # the misfit of the forces


class ElasticSurrogate(SindySurrogate):
    name = "elastic"
    model: Solid

    @classmethod
    def unsuited(cls, study: Study) -> str:
        return "" if study.model.sindy_library == cls.name else "the elastic library is for solids."

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(10, cls)]

    def describe(self) -> list[str]:
        assert isinstance(self.library, ElasticLibrary)
        centre, lines = Batch(tuple(self.study.parameters), self.grid.points[:1]), super().describe()
        if self.model.parts.any((self.fits.latest.fit.coefficients[0] != self.library.at_rest(centre)).any()):
            return lines
        return [*lines, "The runs did not determine these moduli: they are those of the study's materials at rest."]

    def postponed(self) -> bool:
        """A sample that steps the whole mesh costs a good part of an exact run, and the reduced one next to nothing."""
        model, samples = self.model, self.study.samples.count
        if any(block.material.history for block in model.blocks.values()):
            return True
        if self._has_short_series():
            return False
        if self.schedule:
            self.schedule.close()
        if model.static:
            affordable = samples <= _FEW_SAMPLES_A_RUN * len(self.grid.points)
        else:
            affordable = samples * model.total * self.study.time.steps <= _LITTLE_WORK
        return not (affordable and self.fits.latest.fit.misfit <= _NEARLY_LINEAR)

    def _has_short_series(self) -> bool:
        model, time, centre = self.model, self.study.time, Batch(tuple(self.study.parameters), self.grid.points[:1])
        if time.scheme != "verlet" or model.parts.any(not model.external_loads(centre).steady):
            return False
        speed = max(np.sqrt(it.wave_modulus(centre) / centre.of(it.config.density))[0] for it in model.blocks.values())
        return bool(speed * (time.at(time.steps) - time.at(0)) <= _MOST_CROSSINGS * model.body.size)
