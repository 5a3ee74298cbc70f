"""From a study's `[learning]` table to its library."""

from __future__ import annotations

from dynsc_hpc.errors import InputError
from dynsc_hpc.models.model import Model
from dynsc_hpc.surrogates.sindy.elastic_library import ElasticLibrary
from dynsc_hpc.surrogates.sindy.library import Library
from dynsc_hpc.surrogates.sindy.monomial_library import MonomialLibrary
from dynsc_hpc.surrogates.sindy.solid_monomial_library import SolidMonomialLibrary


def make_library(model: Model, name: str) -> Library:
    """The SINDy library with this `name`. Collective over the mesh parts."""
    learning = model.study.learning
    if name == "elastic":
        return ElasticLibrary(model, learning.ridge)
    if model.region.mesh is None:
        return MonomialLibrary(model, model.region.neighbours)
    if min(learning.degree, 1 if learning.coupling_degree is None else learning.coupling_degree) < 1:
        raise InputError(f"{model.study.source}: learning.degree: a solid needs a degree of 1 or more.")
    return SolidMonomialLibrary(model)
