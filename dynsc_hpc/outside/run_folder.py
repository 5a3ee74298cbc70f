"""One run of `solver.command`: its folder, its input and its process. Nothing here is collective."""

from __future__ import annotations

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.mesh.run_file import run_exists
from dynsc_hpc.mesh.split_exodus import pieces_of
from dynsc_hpc.outside.launcher_variables import program_environment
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
_WRITTEN_BY_PROGRAMS = (".log", ".out", ".err")
_RECEIPT, _FAILED = "finished.json", "failed.txt"


@cache
def _checksum(path: Path, changed: int) -> str:
    """Of the file, which is read again only when the time at which it `changed` is another."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_receipt(folder: Path) -> dict[str, Any]:
    """What a finished run was made from; nothing if the run in `folder` is not finished."""
    try:
        return dict(json.loads((folder / _RECEIPT).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def edited_files(folder: Path, program: Mapping[str, str]) -> list[str]:
    """The files of `program` that were different when they made the run in `folder`."""
    then = read_receipt(folder).get("program", {})
    return [name for name, checksum in program.items() if then.get(name, checksum) != checksum]


class RunFolder:
    """The run of `study` at the parameters' `values`, in the folder `path`."""

    def __init__(self, study: Study, values: Mapping[str, float], path: Path) -> None:
        assert study.solver and study.solver.command
        self._study, self._values, self.path = study, values, path
        self._words, self._template = study.solver.command, study.solver.template
        self._input = self._template.name if self._template else "run.in"
        self._output = study.solver.output or f"run{output_suffix(study)}"
        self._log, self._receipt = path / "solver.log", path / _RECEIPT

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
        return next(filter(run_exists, self._outputs), self._outputs[0])

    @property
    def _order(self) -> dict[str, Any]:
        return {"parameters": self._values, "command": list(self._words), "input": self._text}

    def program(self) -> dict[str, str]:
        """The checksum of the program as it is now, and of each file that the command names by its whole path."""
        words = [word for word in self._words if not _PLACEHOLDER.search(word)]
        paths = [Path(word) for word in words if word.startswith("/") and not word.endswith(_WRITTEN_BY_PROGRAMS)]
        if self._words[0] in words and (program := shutil.which(self._words[0])):
            paths.append(Path(program))
        checksums = {}
        for path in paths:
            with suppress(OSError, ValueError):
                if path.is_file():
                    checksums[path.name] = _checksum(path, path.stat().st_ctime_ns)
        return checksums

    @property
    def finished(self) -> bool:
        receipt = read_receipt(self.path)
        return run_exists(self.output) and {key: receipt.get(key) for key in self._order} == self._order

    def mark_finished(self, program: dict[str, str]) -> None:
        """Note that the run is whole, and which `program` made it."""
        with writing(self._receipt):
            self._receipt.write_text(json.dumps(self._order | {"program": program}, indent=1), "utf-8")

    @property
    def failed(self) -> bool:
        """Whether the last attempt at this run ended in a failure, and not in a stop or a kill."""
        return (self.path / _FAILED).exists()

    @contextmanager
    def running(self) -> Iterator[subprocess.Popen[bytes]]:
        """Start the program. Leaving ends it, with its children."""
        with writing(self.path):
            self.path.mkdir(exist_ok=True)
            pieces = [piece for path in self._outputs for piece in pieces_of(path)]
            for stale in (self._receipt, self.path / _FAILED, *self._outputs, *pieces):
                stale.unlink(missing_ok=True)
            if self._text is not None:
                (self.path / self._input).write_text(self._text, "utf-8")
            log = self._log.open("wb")
        with (
            log,
            subprocess.Popen(
                [sys.executable, "-I", "-S", str(Path(__file__).with_name("child_process_guard.py")), *self._command],
                cwd=self.path,
                env=program_environment(os.environ),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,  # a launcher that kills this rank's group must leave the guard to its work
            ) as guard,
        ):
            yield guard

    def failure(self, problem: str) -> RunError:
        """Note that the run has failed, and give the error that says so."""
        with suppress(OSError):
            (self.path / _FAILED).write_text(problem, "utf-8")
        with self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - _LOG_BYTES))
            lines = log.read().decode(errors="replace").splitlines()[-_LOG_LINES:] or ["(nothing)"]
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self._values.items())
        return RunError(
            f"solver.command failed at {values}: {problem}\nIt was `{shlex.join(self._command)}`, in {self.path}. "
            f"The end of {self._log.name}:\n" + "".join(f"  {line}\n" for line in lines) + "Once the cause is "
            f"mended, `dynsc restart {self.path.parents[1]}` goes on, and repeats no finished run."
        )
