"""The table that closes a run."""

from __future__ import annotations

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.analysis.accuracy import Accuracy, sampling_error
from dynsc_hpc.analysis.csv_tables import quantity_rows
from dynsc_hpc.analysis.verdict import judge
from dynsc_hpc.storage.result import Result
from dynsc_hpc.storage.result_layout import APPROXIMATE
from dynsc_hpc.storage.stored_grid import library_of

METHOD_NAMES = {"dynamics_sc": "Dynamics SC", "state_sc": "State SC", "exact": "exact"}


def summary_rows(result: Result) -> list[tuple[str, str]]:
    """The answer, how good it is and what it cost, and then what was done. For a finished result."""
    if "learning" not in result:
        return [*quantity_rows(result), ("exact runs", "1")]
    accuracy = Accuracy.of(result)
    rows = quantity_rows(result)
    if "accuracy_met" in result.file.attrs:
        rows.append((f"tolerance {accuracy.tolerance:g}", _outcome(result, accuracy)))
    judged = _judged_fields(result)
    for field in dict.fromkeys([*result.fields, *result["estimates"]]):
        text = f"of the surrogate {_figure(result[f'estimates/{field}'][()].max())}"
        text += "" if field in judged else ", to which the tolerance does not apply"
        if field in result.fields:
            text += f"; of sampling, in the mean, {_figure(sampling_error(result, field))}"
            rows.append((f"{field}: estimated errors", text))
        else:
            rows.append((f"whole {field.replace('_', ' ')} field: estimated error", text))
    return rows + _measured_rows(result) + _cost_rows(result, accuracy) + _surrogate_rows(result)


def _measured_rows(result: Result) -> list[tuple[str, str]]:
    """The errors against the samples of `samples.exact`."""
    if "errors" not in result:
        return []
    errors = {
        field: [result[f"errors/{method}/{field}/average"][()].max() for method in APPROXIMATE]
        for field in result.fields
    }
    for name in result.study.quantities:
        errors[f"quantity {name}"] = [_quantity_error(result[f"quantities/{name}"], each) for each in APPROXIMATE]
    rows = []
    for label, figures in errors.items():
        text = ", ".join(f"{METHOD_NAMES[m]} {_figure(error)}" for m, error in zip(APPROXIMATE, figures, strict=True))
        rows.append((f"{label}: measured errors", text + _solved_among_measured(result)))
    return rows


def _quantity_error(group: Any, method: str) -> float:
    """The average error at the worst time, over the largest exact value. Failed samples are left out."""
    if "exact" not in group or method not in group:
        return math.nan
    exact = group["exact"][()]
    errors = np.abs(group[method][:, : exact.shape[1]] - exact)
    sound = np.isfinite(errors).all(axis=0)
    if not sound.any():
        return math.nan
    return float(errors[:, sound].mean(axis=1).max() / (np.abs(exact[:, sound]).max() or 1.0))


def _solved_among_measured(result: Result) -> str:
    """A sample that was solved exactly has no error, and so says nothing of the surrogate."""
    if "solved_exactly" not in result:
        return ""
    measured = len(result["failures/exact"])
    solved = int(result["solved_exactly"][:measured].sum())
    return f" ({solved} of these {measured} samples were solved exactly, and have no error)" if solved else ""


def _figure(error: float) -> str:
    return "unknown" if math.isnan(error) else f"{error:.1e}"


def _judged_fields(result: Result) -> list[str]:
    return str(result.file.attrs.get("judged_fields", " ".join(result.fields))).split()


def _least_accurate(result: Result) -> str:
    """Which of the fields and quantities that the tolerance applies to has the largest estimated error."""
    judged = _judged_fields(result)
    errors = {
        f"the quantity {name}": result[f"quantities/{name}/estimate"][()].max() for name in result.study.quantities
    }
    if len(judged) < len(result.fields):
        errors[f"the {judged[0]}"] = result[f"estimates/{judged[0]}"][()].max()
    else:
        worst = np.max([result[f"component_estimates/{field}"][()].max(axis=0) for field in judged], axis=0)
        errors |= {f"the state {name}": error for name, error in zip(result.components, worst, strict=True)}
    return max(errors, key=errors.__getitem__)


def _duration(seconds: float) -> str:
    for unit, length, least in (("h", 3600, 7200), ("min", 60, 180)):
        if seconds >= least:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.3g} s"


def _outcome(result: Result, accuracy: Accuracy) -> str:
    if math.isnan(accuracy.error):
        return "not known to be met: the error is unknown"
    if accuracy.solved == accuracy.samples:
        return "met: every sample was solved exactly"
    doubt = (
        ", and some samples' errors are unknown" if not accuracy.met and accuracy.error <= accuracy.tolerance else ""
    )
    largest = f"the largest estimated error is about {accuracy.error:.1e}, in {_least_accurate(result)}"
    return f"{'met' if accuracy.met else 'NOT met'}: {largest}{doubt}"


def _cost_rows(result: Result, accuracy: Accuracy) -> list[tuple[str, str]]:
    asked, attributes = result.study.samples.exact, result.file.attrs
    measuring = accuracy.samples if asked == "all" else min(int(asked), accuracy.samples)  # a table may have fewer rows
    grid, checks = len(result["parameters/collocation"]), int(attributes.get("check_runs", 0))
    made = 0 if attributes.get("stored") else grid
    parts = [f"{made} on the grid" if made else f"none for the stored surrogate, which is from {grid}"]
    parts += [
        f"{count} {purpose}" for count, purpose in ((checks, "to check"), (accuracy.solved, "for samples")) if count
    ]
    parts += [f"and {measuring} that only measure the errors"] if measuring else []
    phases = dict(zip(result.lines("cost/phases"), result["cost/seconds"][()], strict=True))
    spent = sum(phases.values()) - phases.get("exact samples", 0.0)
    runs, monte_carlo = made + checks + accuracy.solved, accuracy.samples * accuracy.run_seconds
    saved = f"{runs} exact runs in place of {accuracy.samples}"
    if runs >= accuracy.samples:
        saved = f"nothing was saved: {runs} exact runs, where it needs {accuracy.samples}"
    elif spent >= monte_carlo:
        saved += f", but no time was saved: {_duration(spent)}, where it would take about {_duration(monte_carlo)}"
    elif monte_carlo > 0:
        saved += f", and {_duration(spent)} in place of about {_duration(monte_carlo)}"
    return [
        ("against Monte Carlo", saved),
        ("samples", f"{accuracy.samples}, of which {accuracy.solved} solved exactly and {result.failed.sum()} failed"),
        ("exact runs", ", ".join(parts)),
    ]


def _surrogate_rows(result: Result) -> list[tuple[str, str]]:
    rows = [("library", library_of(result))]
    if "learning/steps" in result:
        steps, terms = result["learning/steps"][()], int(result["learning/terms_kept"][-1])
        nodes = len(result["mesh/coordinates"])
        shown = ", ".join(map(str, steps if len(steps) <= 8 else [*steps[:6], "...", steps[-1]]))
        rows.append(("fits", f"{len(steps)}, at step {shown}"))
        rows.append(("terms kept", f"{terms:,}" + (f", {terms / nodes:.3g} a node" if nodes > 1 else "")))
    return rows


def print_summary(directory: Path, quiet: bool) -> int:
    """Give the verdict's warnings, print the rest unless `quiet`, and return how many samples failed."""
    with Result(directory) as result:
        verdict = judge(result)
        if not quiet:
            _print(result, verdict.findings)
        for warning in verdict.warnings:
            logging.getLogger("dynsc_hpc").warning(warning)
        return int(result.failed.sum())


def _print(result: Result, findings: list[str]) -> None:
    from rich.console import Console
    from rich.table import Table

    seconds = result["cost/seconds"][()]
    table = Table(show_header=False)
    for row in summary_rows(result):
        table.add_row(*row)
    table.add_section()
    for phase, spent in [*zip(result.lines("cost/phases"), seconds, strict=True), ("in all", seconds.sum())]:
        table.add_row(f"time: {phase}", f"{spent:.2f} s")
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 120
    console.print(result.study.title)
    console.print(table)
    if equations := result.lines("learning/equations"):
        print("The surrogate, at the centre of the parameters' box:", *equations, sep="\n  ")
    print(*findings, f"The result is {result.path}.", sep="\n", flush=True)
