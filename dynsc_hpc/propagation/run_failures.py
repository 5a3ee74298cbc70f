"""Finding out when and why an exact run failed."""

from __future__ import annotations

import numpy as np

from dynsc_hpc.arrays import Flags
from dynsc_hpc.errors import RunError
from dynsc_hpc.propagation.job_context import JobContext
from dynsc_hpc.stepping.abstract_ensemble import EnsembleState
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.storage.shared_file import SharedFile


def _broken(ensemble: Ensemble) -> Flags:
    mine = ~np.isfinite(ensemble.fields()).all(axis=(0, 2, 3))
    return ensemble.model.parts.max(np.array(mine, np.uint8)).astype(bool)


def _find_failure(ensemble: Ensemble, sound: EnsembleState) -> tuple[int, str] | None:
    """The step of the first failure, and its account, by bisection from a `sound` state.

    The ensemble is of no use afterwards. Collective over the mesh parts.
    """
    broken, late = _broken(ensemble), ensemble.step
    if not broken.any():
        return None
    while late - sound.step > 1:
        ensemble.resume(sound)
        ensemble.advance_to((sound.step + late) // 2)
        if (now := _broken(ensemble)).any():
            broken, late = now, ensemble.step
        else:
            sound = ensemble.state()
    run, time = int(broken.argmax()), ensemble.model.study.time
    cause = max(ensemble.model.parts.allgather(ensemble.fault(run))) or "its state became NaN or infinite"
    smaller = "" if time.adaptive else "a smaller time.step, "
    return late, (
        f"with {ensemble.batch.describe(run)} failed at t = {time.at(late):.6g} (step {late}): "
        f"{cause}. Try {smaller}a gentler load, or narrower ranges of the parameters."
    )


def raise_failure(context: JobContext, ensemble: Ensemble, sound: EnsembleState) -> None:
    """End the study with the earliest failure in any sample group's `ensemble`. Collective."""
    found = [each for each in context.ranks.groups.allgather(_find_failure(ensemble, sound)) if each]
    raise RunError("The exact run " + (min(found)[1] if found else "grew without bound. Try a smaller time.step."))


def explain_lone_run(context: JobContext, file: SharedFile) -> None:
    """End a study of one run, which has failed, by repeating it from its last sound saved time. Collective."""
    ensemble = Ensemble(context.model, context.model, context.batch(context.space.samples))
    sound = ensemble.state()
    has_history = context.ranks.world.any(bool(sound.histories))  # which the saved fields lack
    for index, step in enumerate(context.saved_steps.tolist()):
        if has_history:
            ensemble.advance_to(step)
        else:
            names = (f"trajectories/exact/{name}" for name in context.model.fields)
            ensemble.load(step, np.array([context.io.read(file, name, (index,), slice(1)) for name in names]))
        if _broken(ensemble).any():
            ensemble.resume(sound)
            ensemble.advance_to(step)
            break
        sound = ensemble.state()
    raise_failure(context, ensemble, sound)
