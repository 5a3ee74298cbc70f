"""How far a finished result can be trusted, in plain sentences."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dynsc_hpc.storage.result import Result
from dynsc_hpc.surrogates.sindy.stlsq import EXACT

LARGE = 0.05
"""An estimated error, or a misfit of the rates, above this gets a warning."""
_SMALL = 1e-3  # an error so small excuses any misfit: a bending beam's missed forces average out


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
    _judge_fit(result, verdict)
    _judge_estimate(result, verdict)
    verdict.findings.append(_correction(result))
    return verdict


def _failures(result: Result) -> str:
    names, rows = result.lines("parameters/names"), np.flatnonzero(result.failed)
    points = result["parameters/samples"][()]
    listed = "; ".join(
        f"sample {row} ({', '.join(f'{name} = {value:.6g}' for name, value in zip(names, points[row], strict=True))})"
        for row in rows[:10]
    )
    return (
        f"{len(rows)} of {len(points)} samples blew up, and are left out of the statistics and errors: {listed}"
        f"{'; ...' * (len(rows) > 10)}. The dataset `failed` marks them. Try a smaller time.step or narrower ranges."
    )


def _richer_library(result: Result) -> str:
    if result.study.model.type == "solid" and result.study.learning.library == "monomial":
        return 'Monomials on a solid may have growing modes: raise learning.ridge, or set learning.library = "elastic"'
    if result.study.model.type == "solid":
        return "The strains are too large for a linear library: lower the load, or use samples.exact for Monte Carlo"
    return "Raise learning.degree, or add the missing functions to learning.terms"


def _judge_fit(result: Result, verdict: Verdict) -> None:
    misfit = float(result["surrogate/misfits"][-1])
    if misfit <= EXACT:
        verdict.findings.append(f"The library holds the true dynamics: the fit misses the rates by {misfit:.1e}.")
    elif misfit <= LARGE or result[f"estimates/{result.fields[0]}"][()].max() <= _SMALL:  # false if it is unknown
        verdict.findings.append(
            f"The library does not express the dynamics exactly: the fit misses the rates by {misfit:.1e}, "
            "and more snapshots would not lower that."
        )
    else:
        verdict.warnings.append(
            f"The library cannot express the dynamics: the fit misses the rates by {misfit:.0%}. "
            f"Do not trust the samples. {_richer_library(result)}."
        )
    if count := int(result["surrogate/undetermined"][-1]):
        remedy = "Choose" if result.study.solver else "Set learning.perturb above 0, or choose"
        verdict.warnings.append(
            f"{count} collocation runs could not show terms that matter in the others, as when a state stays zero "
            f"or constant, so the error is unknown. {remedy} ranges that move it."
        )


def _judge_estimate(result: Result, verdict: Verdict) -> None:
    times, field = result.times, result.fields[0]
    estimate = result[f"estimates/{field}"][()]
    scale = result[f"surrogate/size/{field}"][()].max() or 1.0
    fit, grid = (result[f"surrogate/{part}_error/{field}"][()] / scale for part in ("fit", "grid"))
    known = np.where(np.isnan(estimate), fit, estimate)
    if np.isnan(grid).any():
        cause = (
            "the model is another program's, and cannot be called off the grid. Measure it with samples.exact, "
            "or raise grid.level"
            if result.study.solver
            else "off the grid, the rates have terms that no collocation run shows. Raise grid.level"
        )
        verdict.warnings.append(
            f"The error is unknown. That of the fit is about {fit.max():.1e}, but that of interpolating between "
            f"the runs cannot be estimated: {cause}."
        )
    elif not np.isnan(estimate).any():
        worst = ", ".join(f"{result[f'estimates/{name}'][()].max():.1e} ({name})" for name in result.fields)
        verdict.findings.append(f"The estimated average error, against the field's largest norm, is at most {worst}.")
    if known.max() <= LARGE:
        return
    first = int(np.argmax(known > LARGE))
    if grid[first] > fit[first]:
        remedy = "Most of it comes from interpolating between the runs. Raise grid.level, or set grid.tolerance"
    elif result["surrogate/misfits"][-1] <= EXACT:
        remedy = (
            "The fit is exact, so the dynamics amplify round-off, as chaos does, and would in any solver. "
            "Later on, rely on statistics and not on single trajectories, or lower time.steps"
        )
    else:
        remedy = f"Most of it comes from the fit. {_richer_library(result)}"
    verdict.warnings.append(
        f"The estimated error of the {field} is large, above {LARGE:.0%}, from t = {times[first]:.4g}. {remedy}."
    )


def _correction(result: Result) -> str:
    weights = np.array([result[f"surrogate/correction/{name}"][1:] for name in result.fields])
    choice = result.study.learning.correction
    if choice is False:
        return "The correction is off."
    if not weights.any():
        exact = result["surrogate/misfits"][()].max() <= EXACT
        reason = "the fit is exact" if exact else "the surrogate's defect at the runs is not small and smooth"
        return f"The correction was not applied, since {reason}."
    if (weights == 1).all():
        return "The correction was applied at every saved time."
    parts = ", ".join(
        f"the {name} in full at {(row == 1).sum()} and in part at {((row > 0) & (row < 1)).sum()}"
        for name, row in zip(result.fields, weights, strict=True)
    )
    return f"The correction faded where the defect is rough or large: of {len(weights.T)} times, it changed {parts}."
