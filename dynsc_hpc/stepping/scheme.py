"""The `Scheme` seam: what a time-stepping scheme declares and does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from dynsc_hpc.models.model import Model
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.stepping.tile import Tile
from dynsc_hpc.study.model_config import ModelConfig
from dynsc_hpc.study.schema import Study


class Scheme(ABC):
    """A subclass that sets `name` is a choice of `time.scheme`. One instance serves one ensemble."""

    name: ClassVar[str]
    order: ClassVar[int]
    """Its order of accuracy."""
    model_orders: ClassVar[tuple[int, ...]] = (1, 2)
    """The orders of the equations that it can step."""
    stability_limit: ClassVar[float | None] = None
    """The largest stable product of the step and an undamped frequency. None if the step is not to be checked."""
    adaptive: ClassVar[bool] = False
    """Whether it finds its own steps between those of the clock."""
    static: ClassVar[bool] = False
    """Whether every state is an equilibrium, so that inertia plays no part."""
    takes_contact: ClassVar[bool] = False
    """Whether it keeps a body from passing through walls."""

    def __init_subclass__(cls) -> None:
        SCHEMES.add(cls)

    @classmethod
    def suits(cls, model: ModelConfig) -> bool:
        return model.order in cls.model_orders and (model.can_be_static or not cls.static)

    @classmethod
    def check(cls, study: Study, world: Team, mesh_parts: int) -> None:
        """Refuse a study for which the scheme lacks something, such as a library. Collective."""
        return

    @classmethod
    def work_bytes(cls, model: Model) -> int:
        """About what it takes on this rank for all runs together, as for matrices. Collective over the mesh parts."""
        return 0

    def prepare(self, tile: Tile) -> None:
        """Put into `tile.scheme_history` whatever the scheme carries from step to step."""
        return

    @abstractmethod
    def advance(self, tile: Tile, start: int, stop: int) -> None:
        """Advance the tile's fields from step `start` to step `stop`. Collective over the mesh parts.

        The result must not depend on how the way is cut into calls. Call `tile.note_range` after each step.
        """
