"""From a study's `[model]` table to its domain and its model."""

from __future__ import annotations

from dynsc_hpc.equations.bar import Bar
from dynsc_hpc.equations.lorenz import Lorenz
from dynsc_hpc.equations.user_equations import UserEquations
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.solids.solid import Solid
from dynsc_hpc.study.schema import Study

_MODELS: dict[str, type[Model]] = {
    "lorenz": Lorenz,
    "bar": Bar,
    "solid": Solid,
    "python": UserEquations,
    "stencil": UserEquations,
}


def make_domain(study: Study, nominal: Batch) -> Domain:
    """Read or generate the whole domain. `nominal` is the centre of the parameters' box."""
    return _MODELS[study.model.type].make_domain(study, nominal)


def make_model(study: Study, region: Region, parts: Team) -> Model:
    """Collective over `parts`."""
    return _MODELS[study.model.type](study, region, parts)
