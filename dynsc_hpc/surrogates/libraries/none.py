"""No learned dynamics: with the correction, each sample is the interpolant of the runs' solutions (State SC)."""

from __future__ import annotations

from typing import Any

import numpy as np

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.models.model import Model
from dynsc_hpc.stepping.abstract_ensemble import AbstractEnsemble, EnsembleState
from dynsc_hpc.storage.shared_file import SharedFile
from dynsc_hpc.study.schema import Study
from dynsc_hpc.surrogates.surrogate import Surrogate, TrainingData


class NoDynamics(Surrogate):
    name = "none"
    always_corrected = True

    @classmethod
    def automatic(cls, study: Study) -> list[tuple[int, type[Surrogate]]]:
        return [(100, cls)]

    def plan(self) -> str:
        return "none, which interpolates the runs (State SC)"

    def fit(self, data: TrainingData, richness: int) -> bool:
        return richness == 0

    def start(self, batch: Batch) -> AbstractEnsemble:
        return _ZeroEnsemble(self.model, batch)

    def describe(self) -> list[str]:
        return ["No dynamics: the solutions of the exact runs are interpolated (State SC)."]

    def arrays(self) -> dict[str, Any]:
        return {}

    def load(self, file: SharedFile) -> None:
        return


class _ZeroEnsemble(AbstractEnsemble):
    """Its fields are zero, so that its defect is the whole of each exact run."""

    def __init__(self, model: Model, batch: Batch) -> None:
        self.batch, self.step = batch, 0
        self._shape = model.order, len(batch), model.owned, len(model.components)

    def advance_to(self, step: int) -> None:
        self.step = step

    def fields(self) -> Floats:
        return np.zeros(self._shape)

    def state(self) -> EnsembleState:
        return EnsembleState(self.step, None, {})

    def resume(self, state: EnsembleState) -> None:
        self.step = state.step
