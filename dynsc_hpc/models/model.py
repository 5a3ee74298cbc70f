"""What integrators and surrogates see of a study's model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dynsc_hpc.arrays import Flags, Floats, Ints
from dynsc_hpc.kernels.memory import LANES, round_up
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.domain import Domain, Region
from dynsc_hpc.models.dynamics import Dynamics, ExternalLoads
from dynsc_hpc.models.followed_quantity import FollowedQuantity, peak_field
from dynsc_hpc.models.history import RecordedField, Rows
from dynsc_hpc.models.sparsity import SparsityPattern
from dynsc_hpc.parallel.halo import Halo
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.registry import SCHEMES
from dynsc_hpc.study.schema import Study

T = TypeVar("T")

_CACHED_BYTES = 1 << 20  # a tile of this size stays in a core's own cache
_SMALL_BYTES = 14_000  # three arrays of this size stay in its first level


class Model(ABC):
    """A study's model on one rank's region: its start, its external loads and its exact dynamics."""

    components: tuple[str, ...]
    translation_invariant = False
    """Whether the rates depend on differences between neighbours alone."""
    perturbation = 0.0
    """The default of `learning.perturb`."""
    coupling_degree: int | None = None
    """The default of `learning.coupling_degree`; None is the library's own degree."""
    whole_batch = False
    """Whether the forcing calls a user's function, which should see all runs at once."""

    def __init__(self, study: Study, region: Region, parts: Team) -> None:
        """Collective over `parts`."""
        self.study, self.region, self.parts = study, region, parts
        self.halo = Halo(parts, region.part.sends, region.part.receives)
        self.owned, self.local, self.total = region.part.owned, len(region.part.nodes), region.part.total
        self.keys = study.model
        """The `[model]` table. Each model narrows its type."""
        self.order = study.model.order
        self.fields = study.model.fields
        self.spatial = study.model.spatial
        self.static = SCHEMES.find(study.time.scheme).static
        """Whether every state of a run is in equilibrium, and so shows no force but the reactions."""
        self.followed: dict[str, FollowedQuantity] = {}
        """The study's quantities with `peak = "every-step"`, by name. The set-up locates them."""
        self._shared: dict[Hashable, Any] = {}

    @classmethod
    def make_domain(cls, study: Study, nominal: Batch) -> Domain:
        """Read or generate the whole domain, on root. `nominal` is the centre of the parameters' box."""
        return Domain.point()

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gave at the first call with this `key`: something that all runs use, such as a solver."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    def close(self) -> None:
        """Give back the halo, and close whatever is shared. Collective over the parts."""
        for each in self._shared.values():
            if hasattr(each, "close"):
                each.close()
        self._shared.clear()
        self.halo.free()

    @cached_property
    def pattern(self) -> SparsityPattern:
        return SparsityPattern(self.region)

    @cached_property
    def observed(self) -> Flags:
        """(owned, components): the rates that are learned from. In equilibrium, the reactions are among them."""
        return self.free | self.static

    @cached_property
    def free(self) -> Flags:
        """(owned, components): false where a condition prescribes the motion."""
        return np.ones((self.owned, len(self.components)), bool)

    @abstractmethod
    def start(self, batch: Batch) -> Floats:
        """The fields at step 0, or what broadcasts to them: (fields, owned, components, runs)."""

    @abstractmethod
    def dynamics(self, batch: Batch) -> Dynamics:
        """The exact dynamics."""

    def external_loads(self, batch: Batch) -> ExternalLoads:
        return ExternalLoads()

    def inverse_mass(self, batch: Batch) -> Floats | None:
        """(local nodes, runs), where the rates are a force over a known mass."""
        return None

    def stiffest(self, batch: Batch) -> Dynamics | None:
        """One lane that is at least as stiff at rest as any run of `batch`, for a bound on the step."""
        return None

    @property
    def reads_time(self) -> bool:
        """Whether the exact rates may depend on time."""
        return False

    @cached_property
    def node_values(self) -> dict[str, Floats]:
        """The values at this rank's nodes that a local rule may read, each (owned,) or (owned, slots)."""
        return {}

    def rule_is_local(self, batch: Batch) -> bool:
        """Whether `call_rule` gives the rates at any node. Not collective."""
        return not self.spatial

    def call_rule(self, time: Floats, own: Floats, around: Floats, values: Mapping[str, Floats]) -> Floats:
        """The rates (components, n) at n unrelated points, from `own` (components, n). Not collective.

        `around` is (components, slots, n), and `values` has each parameter and each of the `node_values`.
        """
        names, count = tuple(self.study.parameters), own.shape[1]
        batch = Batch(names, np.column_stack([values[name] for name in names])).padded(self.widths(count)[0])
        state, out = np.zeros((2, 1, len(own), len(batch)))
        state[0, :, :count] = own
        self.dynamics(batch).rates(state, out)
        return out[0, :, :count]

    def safe_step(self, batch: Batch) -> float | None:
        """The step under `time.end` alone; None if the scheme finds its own. Collective over the parts."""
        return None

    def run_bytes(self) -> int:
        """What one exact run keeps on this part besides its fields."""
        return 0

    def recorded_fields(self) -> dict[str, RecordedField]:
        """The fields that `record` gives at each saved time, for the runs and for the samples.

        The peaks of the followed quantities are among them, but come from the runs' tiles.
        """
        one_row = Rows(np.zeros(1, int), np.array([self.parts.is_root]), 1)
        return {peak_field(name): RecordedField(one_row, 1) for name in self.followed}

    def tile_field(
        self, field: str, batch: Batch, dynamics: Dynamics
    ) -> tuple[Rows, Callable[[Floats, Ints], Floats]] | None:
        """A field's local rows, and a function from a tile's fields and some rows to (rows, components, width).

        None if runs with these dynamics cannot give it. The function is collective over the parts.
        """
        nodes = Rows(self.region.part.nodes[: self.owned], np.ones(self.owned, bool), self.total)
        index = self.fields.index(field)
        return nodes, lambda fields, rows: fields[index, rows]

    def recorded_totals(self) -> tuple[str, ...]:
        """The result paths of the numbers, such as energies, that `record` gives for the exact runs alone."""
        return ()

    def record(self, time: float, fields: Floats, dynamics: Dynamics, loads: ExternalLoads) -> dict[str, Floats]:
        """One exact tile's recorded fields (local rows, components, width) and totals (1, 1, width), by name.

        `fields` is (fields, local nodes, components, width). Collective over the parts.
        """
        return {}

    def check(self, batch: Batch) -> None:
        """Refuse parameter values, or loads, that no run can be made with. Collective over the parts."""
        return

    def check_exact(self, batch: Batch) -> None:
        """Refuse exact dynamics that fail at the start. Collective over the parts."""
        return

    def with_ghosts(self, states: Floats) -> Floats:
        """From (n, owned, components) to (n, local nodes, components). Collective over the parts."""
        whole = np.zeros((self.local, len(states), states.shape[2]))
        whole[: self.owned] = states.swapaxes(0, 1)
        if len(states):
            self.halo.exchange(whole)
        return np.ascontiguousarray(whole.swapaxes(0, 1))

    def widths(self, runs: int) -> list[int]:
        return self.vector_widths(runs)

    def vector_widths(self, runs: int) -> list[int]:
        """Tiles for kernels that take any multiple of a vector: as wide as the cache allows."""
        if not self.spatial or self.whole_batch:
            return [round_up(runs, 2 * LANES)][:runs]
        lane_bytes = 8 * len(self.components) * -(-self.total // self.parts.size)
        compiled = self.study.time.scheme == "verlet" and not self.halo.active
        widest = max(1, (_SMALL_BYTES if compiled else _CACHED_BYTES // 4) // (LANES * lane_bytes)) * LANES
        return [min(widest, round_up(runs - done)) for done in range(0, runs, widest)]
