"""One run of `solver.command`: its folder, its input and its process. Nothing here is collective."""

from __future__ import annotations

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.outside.run_history import span
from dynsc_hpc.outside.run_table import output_suffix
from dynsc_hpc.storage.disk import writing
from dynsc_hpc.study.decks.nimblesm_writer import render_deck
from dynsc_hpc.study.schema import Study
from dynsc_hpc.text import read_text

MESH = Path("../mesh.g")
"""As a run's folder sees it."""
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_LOG_LINES, _LOG_BYTES = 30, 1 << 13
# With these, a program that uses MPI would take itself for one of our ranks. The allocation's own stay.
_LAUNCHER = re.compile(
    r"OMPI_(?!ALLOW_RUN_AS_ROOT)|PMI_|PMIX_|ORTE_|PRTE_|PALS_|HYDRA_|HYDI_|I_MPI_HYDRA_|MPI_LOCAL|MPIR_CVAR_CH3_"
    r"|MV2_COMM_|SLURM_(STEP|PMI|MPI_TYPE|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|CPU_BIND|SRUN_COMM)"
)


class RunFolder:
    """The run of `study` at the parameters' `values`, in the folder `path`."""

    def __init__(self, study: Study, values: Mapping[str, float], path: Path) -> None:
        assert study.solver and study.solver.command
        self._study, self._values, self.path = study, values, path
        self._words, self._template = study.solver.command, study.solver.template
        self._input = self._template.name if self._template else "run.in"
        self._output = study.solver.output or f"run{output_suffix(study)}"
        self._log, self._receipt = path / "solver.log", path / "finished.json"

    def _fill(self, text: str) -> str:
        """Braces around any other word stay: they may be the program's own."""
        time = self._study.time
        known = {"deck": self._input, "output": self._output, "mesh": MESH, "python": sys.executable}
        known |= {"start": time.start, "end": span(self._study)[1], "step": time.step, "steps": time.steps}
        known |= self._values
        return _PLACEHOLDER.sub(lambda found: str(known.get(found[1], found[0])), text)

    @cached_property
    def _command(self) -> list[str]:
        return [self._fill(word) for word in self._words]

    @cached_property
    def _text(self) -> str | None:
        """Of the input file. A program may take its parameters from its arguments alone."""
        if self._template:
            return self._fill(read_text(self._template))
        if self._study.model.has_deck or "{deck}" in " ".join(self._words):
            return render_deck(self._study, self._values, MESH, self._output.replace(".out.e", ".e"))
        return None

    def check(self) -> None:
        """Refuse a program that cannot be started, or that would not hear of some parameter."""
        key, program = f"{self._study.source}: solver.command", self._command[0]
        if not shutil.which(program):
            raise InputError(f"{key}: '{program}' is no program that can be started. Give its path, or add it to PATH.")
        told = " ".join([*self._words, read_text(self._template) if self._template else ""])
        for name, value in self._values.items():
            changed = RunFolder(self._study, {**self._values, name: value * (1 + 1e-6) + 1e-300}, self.path)
            if changed._text == self._text and f"{{{name}}}" not in told:
                raise InputError(
                    f"{key}: the program would never hear of the parameter '{name}'. Write {{{name}}} in "
                    "solver.template or solver.command, or use it in the [model] that the deck is written from."
                )

    @property
    def _outputs(self) -> list[Path]:
        """NimbleSM writes NAME.out.e when it is asked for NAME.e."""
        return [self.path / self._output, self.path / re.sub(r"\.e$", ".out.e", self._output)]

    @property
    def output(self) -> Path:
        return next(filter(Path.is_file, self._outputs), self._outputs[0])

    @property
    def _order(self) -> str:
        return json.dumps({"parameters": self._values, "command": self._words, "input": self._text}, indent=1)

    @property
    def finished(self) -> bool:
        return self.output.is_file() and self._receipt.is_file() and self._receipt.read_text("utf-8") == self._order

    def mark_finished(self) -> None:
        with writing(self._receipt):
            self._receipt.write_text(self._order, "utf-8")

    @contextmanager
    def running(self) -> Iterator[subprocess.Popen[bytes]]:
        """Start the program. Leaving ends it, with its children."""
        with writing(self.path):
            self.path.mkdir(exist_ok=True)
            for stale in (self._receipt, *self._outputs):
                stale.unlink(missing_ok=True)
            if self._text is not None:
                (self.path / self._input).write_text(self._text, "utf-8")
            log = self._log.open("wb")
        with (
            log,
            subprocess.Popen(
                [sys.executable, "-I", "-S", str(Path(__file__).with_name("guard.py")), *self._command],
                cwd=self.path,
                env={name: value for name, value in os.environ.items() if not _LAUNCHER.match(name)},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # a launcher that kills this rank's group must leave the guard to its work
            ) as guard,
        ):
            yield guard

    def failure(self, problem: str) -> RunError:
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - _LOG_BYTES))
            lines = log.read().decode(errors="replace").splitlines()[-_LOG_LINES:] or ["(nothing)"]
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self._values.items())
        return RunError(
            f"solver.command failed at {values}: {problem}\nIt was `{shlex.join(self._command)}`, in {self.path}. "
            f"The end of {self._log.name}:\n" + "".join(f"  {line}\n" for line in lines) + "Once the cause is "
            f"mended, `dynsc restart {self.path.parents[1]}` goes on, and repeats no finished run."
        )
