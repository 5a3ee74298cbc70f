"""The `Surrogate` seam: a cheap stand-in for the exact model, from its training to its storage."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.dynamics import DynamicsSource
from dynsc_hpc.models.model import Model
from dynsc_hpc.registry import SURROGATES
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.checkpoint_controller import SavedState
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.study.learning_config import AUTO
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.snapshots import SnapshotBuffer
from dynsc_hpc.uncertainty.space import ParameterSpace
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_NEAR_THE_BOX = 0.1  # of its width


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What a fit may use besides the snapshots that it has observed."""

    space: ParameterSpace
    runs: SharedFile
    """It holds the collocation runs at the saved times, in `surrogate/collocation`."""
    reached: Floats
    """The lowest and the highest value of each component in those runs: (2, components)."""
    trials: int
    """The most steps that an adaptive scheme tried for one of those runs; 0 under another scheme."""
    check_stop: Callable[[], None]
    """Raises `Interrupted` if the job is to stop. It is not collective, so call it inside `Team.together`."""


class Footprint(NamedTuple):
    """The memory that a surrogate takes, in bytes for one run at one mesh node."""

    training: int = 0
    """For each of this sample group's collocation runs, while it learns."""
    stored: int = 0
    """For each collocation run, once it is fitted."""
    sample: int = 0
    """For each sample that is under way."""


class Surrogate(ABC):
    """A subclass that sets `name` is a choice of `learning.library`. Methods are collective unless they say not.

    It observes the collocation runs, is fitted, and then starts ensembles of samples. Those advance, map their
    state to the mesh's fields, and say which samples have left the region where the fit is valid.
    """

    name: ClassVar[str]
    reads_snapshots = False
    """Whether `observe` is to be called."""
    reads_range = False
    """Whether `TrainingData.reached` should cover every step of the runs, and not only their saved times."""
    interpolates = False
    """Whether it interpolates between the collocation nodes, so that its errors at those hide a part of the whole."""
    samples_early = False
    """Whether it has one fit only, and so samples may start while the runs go on, up to `trusted_until`."""
    always_corrected = False
    """Whether the defect is added to its samples in full, whatever its size."""
    needs_checks = False
    """Whether check runs are to be made however small its errors at the collocation nodes are."""
    region: Floats | None = None
    """If the fit is known to hold only for some states: their lowest and highest values, (2, components)."""
    parameter_range: Floats | None = None
    """If that is not the grid's box: each parameter's lowest and highest value for which the fit holds, (P, 2)."""
    flags_unseen_behaviour = False
    """Once fitted: whether the model can do what no collocation run did, such as yield, and this flags such samples."""
    says_why = False
    """Whether `library = "auto"` reports its `obstacle`."""
    obstacle = ""
    """After a fit that was not possible: a colon, and the reason."""

    def __init_subclass__(cls) -> None:
        SURROGATES.add(cls)

    def __init__(self, model: Model, io: DistributedIO, grid: SparseGrid) -> None:
        self.model, self.io, self.grid = model, io, grid
        self.study = model.study

    @classmethod
    def unsuited(cls, study: Study) -> str:
        """A sentence that says why it cannot serve this study, or "" if it can. Not collective."""
        return ""

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        """What `library = "auto"` should try of this kind, each with its turn: low for the cheapest. Not collective."""
        return []

    @classmethod
    def gives_way(cls, study: Study) -> str:
        """Why it is `unsuited`, if it serves other studies of this type of model. Not collective."""
        return ""

    def postponed(self) -> bool:
        """Whether its samples would be so costly on this model that the other learned dynamics are tried first."""
        return False

    def check(self) -> None:
        """Refuse, before any work, a study from which nothing could be learned."""
        return

    def footprint(self) -> Footprint:
        return Footprint()

    def widths(self, runs: int) -> list[int]:
        """The tiles of so many samples. Not collective."""
        return self.model.vector_widths(runs)

    def full_batch(self) -> int:
        """So many samples cost no more than fewer would, in one sample group. Not collective."""
        return 1

    def plan(self) -> str:
        """A few words for `dynsc check`."""
        return self.name

    # Training

    def prepare(self, runs: Ensemble) -> None:
        """Get ready to observe this sample group's exact `runs`, which stand at their start."""
        return

    def advance_runs(self, runs: Ensemble, step: int) -> None:
        """Advance the exact runs. Only the first of a study's candidates is asked to."""
        runs.advance_to(step)

    def observe_step(self, runs: Ensemble) -> None:
        """See the runs every `learning.every` steps. Collective over the mesh parts alone."""
        return

    def observe(self, snapshots: SnapshotBuffer, runs: Ensemble) -> None:
        """Learn from a segment of states and rates, which is then dropped."""
        return

    @property
    def trusted_until(self) -> int:
        """The step up to which samples may follow it while the runs still go on."""
        return 0

    def state(self) -> dict[str, Any]:
        """What it has observed, for a checkpoint. Each value is an `ArrayPiece`, or JSON that all ranks share."""
        return {}

    def restore(self, saved: SavedState) -> None:
        return

    @abstractmethod
    def fit(self, data: TrainingData, richness: int) -> bool:
        """Fit, and say whether that was possible. `richness` is 0 at first, and 1, 2, ... while the error is too large.

        The fit must depend on nothing but its arguments and what was observed: a restart repeats it.
        """

    # Use

    @abstractmethod
    def start(self, batch: Batch) -> AbstractEnsemble:
        """The samples of `batch` at step 0. Collective over the mesh parts."""

    def basis(self) -> Floats | None:
        """If its samples' nodal fields combine a few shapes, those: (shapes, owned, components). Not collective."""
        return None

    def start_in_basis(self, batch: Batch) -> AbstractEnsemble:
        """As `start`, but the samples give their coordinates in the `basis` as fields: (fields, runs, shapes)."""
        raise NotImplementedError

    def dynamics_source(self) -> DynamicsSource | None:
        """Its dynamics on the mesh, if it has such, for `load_surrogate`. Not collective."""
        return None

    def finer(self) -> Callable[[Batch], AbstractEnsemble] | None:
        """The `start` of a far more accurate fit than the present one, if that can be had from calls of the model."""
        return None

    def covers(self, points: Floats) -> Flags:
        """Which parameter `points` (n, P) lie in the range for which it holds. Not collective."""
        if self.parameter_range is None:
            low, high = self.grid.box.T
            reach = _NEAR_THE_BOX * (high - low) + 1e-12 * np.abs(low)
        else:
            (low, high), reach = self.parameter_range.T, 1e-12 * np.abs(self.grid.box).max(axis=1)
        return np.asarray(((points >= low - reach) & (points <= high + reach)).all(axis=1))

    def exact_until(self, step: int) -> bool:
        """Whether its rates equal the model's to round-off, at the collocation nodes and up to `step`."""
        return False

    # Storage

    @abstractmethod
    def describe(self) -> list[str]:
        """The fit in a few lines, for `learning/equations`."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """The fit, by paths in the result. Each value is an `ArrayPiece`, or an array that all ranks share."""

    @abstractmethod
    def load(self, file: SharedFile) -> None:
        """Take up the fit from a result that holds its `arrays`."""


def passed_over(study: Study, candidates: Sequence[Surrogate]) -> list[str]:
    """A sentence for each surrogate that `library = "auto"` would have tried, if the study had allowed it."""
    if study.learning.library != AUTO:
        return []
    reasons = {name: SURROGATES.find(name).gives_way(study) for name in SURROGATES.names()}
    reasons |= {it.name: it.obstacle.removeprefix(": ") + "." for it in candidates if it.obstacle and it.says_why}
    return [f"The {name} library gave way to another: {reason}" for name, reason in reasons.items() if reason]


def candidate_kinds(study: Study) -> list[type[Surrogate]]:
    """The surrogates that a study may use, in the order in which they are tried."""
    if study.learning.library != AUTO:
        return [SURROGATES.find(study.learning.library)]
    kinds = [SURROGATES.find(name) for name in SURROGATES.names()]
    offers = [offer for kind in kinds if not kind.unsuited(study) for offer in kind.automatic(study)]
    return [kind for _, kind in sorted(offers, key=lambda offer: offer[0])]
