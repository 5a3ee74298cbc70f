"""Whether another result's exact samples are this study's too."""

from __future__ import annotations

import json

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.storage.result import Result
from dynsc_hpc.study.load import differences
from dynsc_hpc.workflow.input_checksums import changed_files
from dynsc_hpc.workflow.setup import Setup

_MODEL_FILES = ("model.mesh", "model.graph", "model.rates", "model.forcing")  # a deck is compared by its keys


def check_exact_from(setup: Setup) -> None:
    """Refuse to share exact samples that are not this study's. On root."""
    study = setup.study
    if study.samples.exact_from is None:
        return
    key = f"{study.source}: samples.exact_from"
    if not (setup.sizes.exact and study.output.trajectories):
        raise InputError(f"{key}: it needs samples.exact above 0 and output.trajectories = true. Set them.")
    with Result(study.samples.exact_from) as old:
        problems = _mismatches(setup, old)
    if problems:
        raise InputError(
            f"{key}: {old.path} does not match: {'; '.join(problems)}. Remove this key to solve them anew."
        )


def _mismatches(setup: Setup, old: Result) -> list[str]:
    study, count, name = setup.study, setup.sizes.exact, f"trajectories/exact/{old.fields[0]}"
    problems = [line for line in differences(old.study, study) if line.startswith(("model.", "time.", "parameters:"))]
    problems = [line for line in problems if not line.startswith("time.chebyshev")]  # exact runs always step
    problems += [f"{file} has changed" for file in changed_files(json.loads(old.file.attrs["origin"]), _MODEL_FILES)]
    problems += [f"it did not follow '{each}' at every step" for each in setup.requests.unfollowed(old.study)]
    if not (old.complete and name in old and old[name].shape[1] >= count):
        problems.append(f"it does not hold {count} finished exact trajectories")
    elif not np.array_equal(old["parameters/samples"][:count], setup.space.samples[:count]):
        problems.append("its samples differ")
    elif not np.array_equal(old["steps"], study.saved_steps()) or old[name].shape[2] != setup.sizes.nodes:
        problems.append("its saved times or its mesh differ")
    return problems
