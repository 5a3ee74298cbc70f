"""How far a finished result can be trusted, in plain sentences."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dynsc_hpc.analysis.accuracy import EXACT_FIT, Accuracy
from dynsc_hpc.errors import ToleranceMissed
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.stored_grid import library_of
from dynsc_hpc.study.learning_config import AUTO

_LARGE_MISFIT = 0.05
_CLEARLY_BETTER = 0.5
_NOTICEABLE = 1e-10  # an error below this is round-off, whichever method has less of it
_LISTED = 10


@dataclass(frozen=True)
class Verdict:
    findings: list[str]
    warnings: list[str]
    """Each names the setting to change. With none, the result can be trusted as far as the findings say."""


def judge(result: Result) -> Verdict:
    verdict = Verdict([], [])
    if not result.complete:
        verdict.warnings.append("The run is unfinished. Go on with `dynsc restart`.")
        return verdict
    if result.failed.any():
        verdict.warnings.append(_failures(result))
    if "estimates" not in result:
        verdict.findings.append("This is one run of the exact model: no surrogate was used.")
        return verdict
    accuracy = Accuracy.of(result)
    _judge_error(result, accuracy, verdict)
    if accuracy.extrapolated:
        verdict.warnings.append(
            f"{accuracy.extrapolated} of {accuracy.samples} samples left the region in which the surrogate "
            f"was learned, "
            f"so their error is unknown. The dataset `extrapolated` marks them. "
            f"{_more_runs(result, accuracy, accuracy.extrapolated)}"
        )
    if accuracy.solved < accuracy.samples:
        _compare_with_state_sc(result, accuracy, verdict)
        verdict.findings.extend(_describe_surrogate(result, accuracy))
    return verdict


def refuse_missed_tolerance(directory: Path) -> None:
    """Raise `ToleranceMissed` if the study is strict about a tolerance that it did not meet.

    Failed samples come first.
    """
    with Result(directory) as result:
        accuracy = result.study.accuracy
        if accuracy.strict and not (result.file.attrs.get("accuracy_met", True) or result.failed.any()):
            raise ToleranceMissed(
                f"{result.path} is complete, but accuracy.tolerance, {accuracy.tolerance:g}, was not met, "
                "and accuracy.strict is set."
            )


def _failures(result: Result) -> str:
    names, rows = result.lines("parameters/names"), np.flatnonzero(result.failed)
    points = result["parameters/samples"][()]
    listed = "; ".join(
        f"sample {row} ({', '.join(f'{name} = {value:.6g}' for name, value in zip(names, points[row], strict=True))})"
        for row in rows[:_LISTED]
    )
    untried = result.failed
    if "solved_exactly" in result:
        untried = result["failures/dynamics_sc"][()] & ~result["solved_exactly"][()]
    smaller = "" if result.study.time.adaptive else "a smaller time.step or "
    remedy = f"The exact model fails there: try {smaller}narrower ranges."
    if untried.any():
        remedy = (
            f"{untried.sum()} blew up on the surrogate. {_more_runs(result, Accuracy.of(result), int(untried.sum()))}"
        )
    return (
        f"{len(rows)} of {len(points)} samples blew up, and are left out of the statistics and errors: {listed}"
        f"{'; ...' if len(rows) > _LISTED else ''}. The dataset `failed` marks them. {remedy}"
    )


def _more_runs(result: Result, accuracy: Accuracy, count: int) -> str:
    """How to have `count` more samples solved exactly, and what that would cost."""
    solver = result.study.solver
    if solver and not solver.command:
        return "Make runs for a wider or finer grid."
    cost = "" if math.isnan(accuracy.run_seconds) else f", which would take about {count * accuracy.run_seconds:.2g} s"
    return (
        f"`dynsc sample {result.path.parent} -o NEW --set accuracy.max_exact={accuracy.solved + count}` "
        f"solves {count} more exactly{cost}."
    )


def _better_surrogate(result: Result) -> str:
    study, library = result.study, library_of(result)
    fit, grid = (result[f"surrogate/{part}_error/{result.fields[0]}"][()].max() for part in ("fit", "grid"))
    misfit = float(result["surrogate/misfits"][-1]) if "surrogate/misfits" in result else math.nan
    if "noisy_runs" in result.file.attrs:
        return "The runs are noisy, and no richer library removes noise: save more times, or reduce it. "
    if library == "none" or grid > fit or misfit <= EXACT_FIT:
        return "Most of it comes from interpolating between the runs: raise grid.level. "
    cause = f"The library cannot express the dynamics: the fit misses the rates by {misfit:.0%}. "
    cause = cause if misfit > _LARGE_MISFIT else ""
    if study.solver and study.model.state_names:
        return f"{cause}Add the missing functions to learning.terms, or raise learning.degree. "
    if study.learning.library == AUTO:
        return cause
    return f'{cause}Set learning.library = "auto", with no learning.degree or learning.terms, to have one chosen. '


def _judge_error(result: Result, accuracy: Accuracy, verdict: Verdict) -> None:
    goal, error = f"{accuracy.tolerance:g}", accuracy.error
    if accuracy.solved == accuracy.samples:
        reached = f"was about {accuracy.surrogate_error:.1e}" if np.isfinite(accuracy.surrogate_error) else "was large"
        verdict.findings.append(f"Every sample was solved exactly. The best surrogate's error {reached}.")
    elif math.isnan(error):
        verdict.warnings.append(_unknown_error(result, accuracy))
    elif error <= accuracy.tolerance:
        source = "check runs off the grid" if accuracy.checked else "the surrogate's errors at the collocation nodes"
        verdict.findings.append(
            f"The error of an average sample reaches about {error:.1e}, as estimated from {source}."
        )
    elif accuracy.round_off:
        worst = np.max([result[f"estimates/{name}"][()] for name in result.fields[:1]], axis=0)
        first = int(np.argmax(worst > min(accuracy.tolerance, worst.max() / 2)))
        verdict.warnings.append(
            f"The estimated error passes {goal} from t = {result.times[first]:.4g}, and reaches "
            f"{error:.1e}. The fit is "
            "exact, so the dynamics amplify round-off, as chaos does, and would in any solver. From then on only the "
            "statistics hold, and not single trajectories."
        )
    else:
        left = accuracy.samples - accuracy.solved
        verdict.warnings.append(
            f"The estimated error is about {error:.1e}, which is above {goal}. {_better_surrogate(result)}"
            + _more_runs(result, accuracy, math.ceil(left * (1 - accuracy.tolerance / error)))
        )


def _unknown_error(result: Result, accuracy: Accuracy) -> str:
    study = result.study
    measure = "Set accuracy.max_exact = 3 to measure it on three more runs"
    if study.solver and study.solver.embedded:
        measure = "Compare with a result at a higher grid.level"
    if "surrogate/undetermined" in result and (count := int(result["surrogate/undetermined"][-1])):
        remedy = "choose" if study.solver else "set learning.perturb above 0, or choose"
        return (
            f"{count} collocation runs could not show terms that matter in the others, as when a state stays zero or "
            f"constant, so the error is unknown. {measure}; or {remedy} ranges that move it."
        )
    poor = _better_surrogate(result) if accuracy.surrogate_error > accuracy.tolerance else ""
    return (
        f"The error is unknown. What the runs on the grid show of it is about {accuracy.surrogate_error:.1e}, but they "
        f"cannot show what happens between them. {poor}{measure}."
    )


def _compare_with_state_sc(result: Result, accuracy: Accuracy, verdict: Verdict) -> None:
    ours, theirs, kind = accuracy.surrogate_error, accuracy.state_sc_error, "estimated"
    if "errors" in result:
        field, kind = result.fields[0], "measured"
        ours, theirs = (result[f"errors/{method}/{field}/average"][()].max() for method in ("dynamics_sc", "state_sc"))
    if library_of(result) == "none" or not (theirs < _CLEARLY_BETTER * ours and ours > _NOTICEABLE):
        return
    text = f"State SC is more accurate here: its {kind} error is {theirs:.1e}, against {ours:.1e}."
    if accuracy.met or accuracy.round_off:
        verdict.findings.append(text)
    else:
        verdict.warnings.append(f'{text} Read the `state_sc` datasets, or set learning.library = "none".')


def _describe_surrogate(result: Result, accuracy: Accuracy) -> list[str]:
    if (library := library_of(result)) == "none":
        return [
            "No learned dynamics did better than interpolating the runs' solutions (State SC), or none were asked for."
        ]
    lines = []
    if accuracy.round_off:
        lines.append(f"The {library} library holds the true dynamics, to round-off.")
    elif "surrogate/misfits" in result:
        lines.append(f"The {library} library misses the rates by {result['surrogate/misfits'][-1]:.1e}.")
    if any(result[f"surrogate/correction/{name}"][1:].any() for name in result.fields):
        lines.append("The samples were corrected by interpolating the surrogate's errors at the collocation nodes.")
    return lines
