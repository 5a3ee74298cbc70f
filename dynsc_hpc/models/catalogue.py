"""From a study's `[model]` table to its domain and its model."""

from __future__ import annotations

from dynsc_hpc.models.bar import Bar, bar_domain
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.interface import Model
from dynsc_hpc.models.lorenz import Lorenz
from dynsc_hpc.models.solid import Solid, solid_domain
from dynsc_hpc.models.user import User, stencil_domain
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.study.schema import BarModel, SolidModel, StencilModel, Study

_MODELS: dict[str, type[Model]] = {"lorenz": Lorenz, "bar": Bar, "solid": Solid, "python": User, "stencil": User}


def make_domain(study: Study, nominal: Batch) -> Domain:
    """Read or generate the whole domain. `nominal` is the centre of the parameters' box."""
    match study.model:
        case SolidModel() as keys:
            return solid_domain(study, keys)
        case StencilModel() as keys:
            return stencil_domain(study, keys)
        case BarModel() as keys:
            return bar_domain(keys, nominal)
    return Domain.point()


def make_model(study: Study, region: Region, parts: Team) -> Model:
    """Collective over `parts`."""
    return _MODELS[study.model.type](study, region, parts)
