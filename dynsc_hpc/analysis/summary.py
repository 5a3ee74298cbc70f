"""The table that closes a run."""

from __future__ import annotations

import logging
from pathlib import Path

from dynsc_hpc.analysis.csv_tables import quantity_rows
from dynsc_hpc.analysis.verdict import judge
from dynsc_hpc.storage.result import Result

METHOD_NAMES = {"dynamics_sc": "Dynamics SC", "state_sc": "State SC", "exact": "exact"}


def summary_rows(result: Result) -> list[tuple[str, str]]:
    """What was done and how well, for a finished result."""
    asked = result.study.samples.exact
    exact = asked if asked == "all" else min(int(asked), len(result.failed))  # a table may have fewer rows
    rows = [("samples", f"{len(result.failed)}, of which {exact} solved exactly and {result.failed.sum()} failed")]
    if "learning" not in result:
        return [("exact runs", "1"), *quantity_rows(result)]
    runs, steps = len(result["parameters/collocation"]), result["learning/steps"][()]
    terms, nodes = int(result["learning/terms_kept"][-1]), len(result["mesh/coordinates"])
    shown = ", ".join(map(str, steps if len(steps) <= 8 else [*steps[:6], "...", steps[-1]]))
    rows += [
        ("exact runs", f"none; the stored surrogate is from {runs}" if result.file.attrs.get("stored") else f"{runs}"),
        ("fits", f"{len(steps)}, at step {shown}"),
        ("terms kept", f"{terms:,}" + (f", {terms / nodes:.3g} a node" if nodes > 1 else "")),
    ]
    for field in result.fields:
        figures = [
            f"{name} {result[f'errors/{method}/{field}/average'][-1]:.1e}"
            for method, name in METHOD_NAMES.items()
            if f"errors/{method}" in result
        ]
        estimate = f"{result[f'estimates/{field}'][-1]:.1e}".replace("nan", "unknown")
        rows.append((f"{field} error, t = {result.times[-1]:g}", ", ".join([*figures, f"estimated {estimate}"])))
    return rows + quantity_rows(result)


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
        print("Learned at the centre of the parameters' box:", *equations, sep="\n  ")
    print(*findings, f"The result is {result.path}.", sep="\n", flush=True)
