"""SINDy on the elastic library: a linear solid whose moduli are learned at each node."""

from __future__ import annotations

from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate


class ElasticSurrogate(SindySurrogate):
    name = "elastic"

    @classmethod
    def unsuited(cls, study: Study) -> str:
        return "" if study.model.sindy_library == cls.name else "the elastic library is for solids."

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(10, cls)]
