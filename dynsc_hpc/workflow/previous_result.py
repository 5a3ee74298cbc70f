"""What a restart or new samples need of an earlier result, and which of its keys they may change."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynsc_hpc.arrays import Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.stored_domain import read_domain
from dynsc_hpc.storage.stored_grid import read_grid
from dynsc_hpc.study.clock import ROUND_OFF
from dynsc_hpc.study.keys import Keys, Overrides, apply_overrides
from dynsc_hpc.study.load import differences, parse_study
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.time_config import extended
from dynsc_hpc.study.values import to_whole
from dynsc_hpc.text import to_number
from dynsc_hpc.uncertainty.sparse_grid import SparseGrid

_ON_RESTART = ("time.end:", "checkpoint.")
_FOR_DRAWING = ("parameters.", "samples.count:", "samples.seed:", "samples.method:")
_FOR_SAMPLES = (
    *("title:", "samples.", "parameters.", "output.trajectories:"),
    *("analysis.", "quantities.", "checkpoint.", "learning.correction:", "accuracy.", "time.chebyshev:"),
)


@dataclass(frozen=True, eq=False)
class PreviousResult:
    path: Path
    study: Study
    grid: SparseGrid
    complete: bool
    failed: int
    has_surrogate: bool
    stored: bool
    """Whether its surrogate was learned by another job."""
    samples: Floats
    origin: dict[str, Any]

    @classmethod
    def read(cls, directory: Path | str) -> PreviousResult:
        """On root."""
        with Result(directory) as result:
            attributes = result.file.attrs
            return cls(
                path=result.path.absolute(),
                study=result.study,
                grid=read_grid(result.file),
                complete=result.complete,
                failed=int(result.failed.sum()),
                has_surrogate="learning" in result,
                stored=bool(attributes.get("stored", False)),
                samples=result["parameters/samples"][()],
                origin=json.loads(attributes["origin"]),
            )

    def domain(self) -> Domain:
        with Result(self.path) as result:
            return read_domain(result.file)

    def _changed(self, study: Study, overrides: Overrides, allowed: tuple[str, ...], advice: str) -> Study:
        """Paths in `overrides` are relative to the working folder."""
        changed = parse_study(study.to_toml(), Path(self.path.name), overrides, check_files=False)
        if refused := [line for line in differences(study, changed) if not line.startswith(allowed)]:
            raise InputError(f"{self.path}: the study cannot be changed in {'; '.join(refused)}. {advice}")
        return changed.model_copy(update={"source": self.path})

    def is_done(self, overrides: Overrides) -> bool:
        """Whether a restart with `overrides` has nothing to do."""
        return self.for_restart(overrides).time.steps == self.study.time.steps and self.complete

    def _lengthened(self, overrides: Overrides) -> Study:
        """The study, run on to the `time.end` or the `time.steps` that `overrides` ask for."""
        asked: Keys = {"time": {}}
        time, output = self.study.time, self.study.output
        try:
            apply_overrides(asked, overrides)
            key = "end" if "end" in asked["time"] else "steps"
            wanted = (to_number if key == "end" else to_whole)(asked["time"][key])
        except (KeyError, TypeError, ValueError):
            return self.study  # a bad value is reported when the study is read with it
        if wanted < (reached := getattr(time, key)) and not math.isclose(wanted, reached, rel_tol=ROUND_OFF):
            raise InputError(f"{self.path}: time.{key}: a run can only grow. Give {reached} or more.")
        if wanted <= reached:
            return self.study
        time, output = extended(time, output, wanted if key == "end" else time.at(wanted))
        return self.study.model_copy(update={"time": time, "output": output})

    def for_restart(self, overrides: Overrides) -> Study:
        advice = (
            "A restart may set time.end or time.steps, and checkpoint.every_seconds. "
            "Run anything else into a new folder."
        )
        study = self._changed(self._lengthened(overrides), overrides, _ON_RESTART, advice)
        steps = self.study.time.steps
        if study.time.steps > steps and (self.stored or study.solver):
            raise InputError(
                f"{self.path}: time.steps: its surrogate comes from runs that end at step {steps}, and that this "
                "job did not make. Run the longer study into a new folder."
            )
        unshared = study.samples.model_copy(update={"exact_from": None})  # those samples are now in this result
        return study if study.time.steps == steps else study.model_copy(update={"samples": unshared})

    def for_samples(self, overrides: Overrides) -> Study:
        """Nothing is solved exactly, and no table of samples is read, unless `overrides` ask for it."""
        if not (self.complete and self.has_surrogate):
            raise InputError(
                f"{self.path} holds no finished surrogate. "
                + ("Its study has no [parameters]." if self.complete else "Finish it with `dynsc restart` first.")
            )
        tabled = any(parameter.kind == "table" for parameter in self.study.parameters.values())
        reset = {"exact": 0, "exact_from": None, "file": self.study.samples.file if tabled else None}
        unspent = self.study.accuracy.model_copy(update={"max_exact": 0})
        plain = self.study.model_copy(
            update={"samples": self.study.samples.model_copy(update=reset), "accuracy": unspent}
        )
        advice = "New samples may set samples, parameters, analysis, accuracy, quantities and output.trajectories."
        study = self._changed(plain, overrides, _FOR_SAMPLES, advice)
        if list(study.parameters) != list(plain.parameters):
            raise InputError(f"{self.path}: parameters: keep {', '.join(plain.parameters)}; change only distributions.")
        idle = [line for line in differences(plain, study) if line.startswith(_FOR_DRAWING)]
        if idle and tabled and study.samples.file == plain.samples.file:
            raise InputError(
                f"{self.path}: its samples are the rows of samples.file, so {idle[0].partition(':')[0]} would change "
                "nothing. Name another file, or give every parameter a distribution and add --set samples.file=."
            )
        return study

    def lost_table(self, study: Study) -> Floats | None:
        """The stored samples, if `study` names the table that they came from and it is gone. On root."""
        table = study.samples.file
        return self.samples if table and table == self.study.samples.file and not table.exists() else None
