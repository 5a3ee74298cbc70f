"""What the `[model]` table of every type tells the rest of a study."""

from __future__ import annotations

from typing import ClassVar

from dynsc_hpc.study.values import Section


class ModelConfig(Section):
    """Each type of model adds its own keys, and overrides the traits that differ."""

    type: str

    spatial: ClassVar[bool] = True
    """Whether the model has nodes with neighbours. An ODE has not."""
    reserved_names: ClassVar[str] = ""
    """The coordinates, and perhaps the time, that its expressions may use. No parameter may have such a name."""
    reads_all_parameters: ClassVar[bool] = False
    """Whether a user's function may read a parameter that no key names."""
    derived_fields: ClassVar[tuple[str, ...]] = ()
    """The fields that it offers besides those that are stepped in time."""
    derived_fields_class: ClassVar[str | None] = None
    """The `DerivedFields` that compute those, as "module:Class"."""
    can_be_static: ClassVar[bool] = False
    has_safe_step: ClassVar[bool] = False
    """Whether `time.end` alone asks the model for a step, and not for an adaptive scheme."""
    has_deck: ClassVar[bool] = False
    """Whether an outside solver is given a NimbleSM deck and a mesh, and answers in Exodus."""
    runs_are_cheap: ClassVar[bool] = True
    """Whether every sample may be solved exactly, by default, when no surrogate is accurate enough."""
    default_tolerance: ClassVar[float] = 1e-3
    sindy_library: ClassVar[str] = "monomial"
    """The library of a study that sets a SINDy key, such as `degree`, and no `library`."""
    default_degree: ClassVar[int] = 3

    @property
    def order(self) -> int:
        """The order of the time derivative in the model's equation: 1 or 2."""
        raise NotImplementedError

    @property
    def fields(self) -> tuple[str, ...]:
        """The nodal fields that are stepped in time."""
        return ("state",) if self.order == 1 else ("displacement", "velocity")

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names that `learning.terms` may use for the states. With none, the model takes no such terms."""
        return ()

    def coordinates_in(self, key: str) -> str:
        """Which of the `reserved_names` the expression at this dotted key may use."""
        return self.reserved_names
