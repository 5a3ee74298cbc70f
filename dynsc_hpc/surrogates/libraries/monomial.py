"""SINDy on monomials of a node's states and of its differences from its neighbours."""

from __future__ import annotations

from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.sindy.exact_monomials import ExactMonomials
from dynsc_hpc.surrogates.sindy.surrogate import SindySurrogate
from dynsc_hpc.surrogates.surrogate import Surrogate


class MonomialSurrogate(SindySurrogate):
    name = "monomial"

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        if study.model.sindy_library != cls.name:
            return []
        if study.solver:
            return [(10, cls)]
        return [(10, cls), (11, ExactMonomials)] if study.grid.tolerance else [(11, ExactMonomials)]
