"""From a study's `[learning]` table to its library."""

from __future__ import annotations

from dynsc_hpc.errors import InputError
from dynsc_hpc.learning.elastic import Elastic
from dynsc_hpc.learning.library import Library
from dynsc_hpc.learning.monomial import Monomials
from dynsc_hpc.learning.solid_monomial import SolidMonomials
from dynsc_hpc.models.interface import Model


def make_library(model: Model) -> Library:
    """Collective over the mesh parts."""
    learning = model.study.learning
    if learning.library == "elastic":
        return Elastic(model, learning.ridge)
    if model.region.mesh is None:
        return Monomials(model, model.region.neighbours)
    if min(learning.degree, 1 if learning.coupling_degree is None else learning.coupling_degree) < 1:
        raise InputError(f"{model.study.source}: learning.degree: a solid needs a degree of 1 or more.")
    return SolidMonomials(model)
