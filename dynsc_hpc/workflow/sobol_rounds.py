"""The samples of the Sobol design, which are run in rounds and never kept."""

from __future__ import annotations

import logging

import numpy as np

from dynsc_hpc.analysis.answers import Answers
from dynsc_hpc.analysis.readings import Readings
from dynsc_hpc.analysis.sobol import SobolSums, round_datasets
from dynsc_hpc.analysis.survey import Cohort, staged
from dynsc_hpc.propagation.correction import Correction
from dynsc_hpc.propagation.samples import CorrectedWriter, Failures
from dynsc_hpc.propagation.setting import Setting
from dynsc_hpc.storage.shared_file import Dataset, SharedFile
from dynsc_hpc.workflow import rounds
from dynsc_hpc.workflow.setup import Setup


def write_sobol(setup: Setup, setting: Setting, result: SharedFile, correction: Correction) -> None:
    """The indices of every field and quantity. Collective."""
    sizes, design, questions, pace = setup.sizes, setup.sobol_design, setup.questions, setting.pace
    failures = Failures(setting, len(design.points))

    def datasets(rows: range) -> dict[str, Dataset]:
        return round_datasets(sizes, design, questions, len(rows))

    def work(rows: range, file: SharedFile, earlier: SharedFile | None) -> None:
        points, failed = design.points[rows.start : rows.stop], failures.flags[rows.start : rows.stop]
        sweep = CorrectedWriter(setting, file, points, failed, result, correction).learned("Sobol samples")

        def propagate() -> None:
            with pace.keeping("samples", sweep):
                sweep.finish()

        pace.stage(f"Sobol samples from {rows.start}", propagate)
        failures.agree()
        file.flush()
        survey = staged(setting, f"Sobol samples from {rows.start}")
        readings = Readings(questions, Cohort(file, result, rows, np.empty(0), ~failed), setting.batch(points))
        Answers(questions, sizes, survey, file).measure(readings, {"dynamics_sc": len(rows)}, 0)
        SobolSums(sizes, design, readings, earlier).add(survey)

    with pace.keeping("Sobol failures", failures):
        rounds.each_round(setting, "sobol", rounds.split(sizes, len(design.points), 0, design.group), datasets, work)
    if count := failures.flags.sum():
        logging.getLogger("dynsc_hpc").warning(
            f"{count} of the {len(design.points)} samples for the Sobol indices blew up. Their base points are left "
            "out, which biases the indices. Try a smaller time.step or narrower ranges."
        )
