"""The `dynsc` command. Nothing heavy is imported until the arguments are understood."""

from __future__ import annotations

import argparse
import atexit
import gc
import logging
import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

from dynsc_hpc import __version__
from dynsc_hpc.errors import DynscError, InputError
from dynsc_hpc.parallel.signals import listening
from dynsc_hpc.study.examples import copy_example, example_names
from dynsc_hpc.text import print_in_any_locale

SOME_FAILED = 3


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def duration(text: str) -> float:
    """Seconds, or a time as Slurm writes it: M:S, H:M:S or D-H:M:S."""
    if re.fullmatch(r"\d+\.?\d*", text):
        return float(text)
    if not (found := re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is neither seconds nor [[D-]H:]M:S")
    return sum(int(part or 0) * unit for part, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))


def _numbers(text: str) -> list[int]:
    if not re.fullmatch(r"\s*\d{1,18}(\s*,\s*\d{1,18})*\s*", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a list of sample numbers, such as 0,3")
    return [int(number) for number in text.split(",")]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dynsc", description="Propagate uncertain parameters through a dynamic simulation.")
    parser.add_argument("--version", action="version", version=f"dynsc-hpc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, subject: str, about: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        added.add_argument("subject", metavar=subject, help=about)
        return added

    study, folder = (
        ("STUDY", "a TOML study, or an Abaqus, CalculiX or NimbleSM deck"),
        ("DIR", "the folder of a result"),
    )
    init = command("init", "write a first study of your own file", "FILE", "a mesh, a deck, or model.py:function")
    init.add_argument("-o", "--output", type=Path, metavar="STUDY", help="a new file; by default FILE's stem + .toml")
    run = command("run", "run a study into DIR/result.h5", *study)
    check = command("check", "validate a study and print its plan", *study)
    restart = command("restart", "go on from the newest whole checkpoint", *folder)
    sample = command("sample", "run new samples on a stored surrogate", *folder)
    later = command("quantities", "add quantities, quantiles or limits to a result with trajectories", *folder)
    later.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as quantities.NAME={...}")
    command("example", "copy a bundled study into the current folder", "NAME", ", ".join(example_names()))
    command("report", "write DIR/report.html and its figures", *folder)
    export = command("export", "write a time series that ParaView opens, into DIR/export", *folder)
    export.add_argument("--format", choices=("vtk", "exodus"), default="vtk", help="vtk, or for a solid also exodus")
    export.add_argument("--samples", type=_numbers, default=[], metavar="0,3", help="add these samples, counted from 0")
    for each in (run, sample):
        each.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="a new folder for the result")
    for each in (run, check, restart, sample):
        each.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="override a study key")
        each.add_argument("--mesh-parts", type=int, metavar="P", help="cut the mesh into P parts")
    check.add_argument("--write-runs", type=Path, metavar="FILE", help="write the table of the exact runs to make")
    for each in (run, restart):
        each.add_argument(
            "--until", type=int, metavar="STEP", help="stop with a checkpoint at this step of the exact runs"
        )
    for each in (run, restart, sample):
        each.add_argument(
            "--walltime", type=duration, metavar="TIME", help="stop with a checkpoint before so many seconds, or H:M:S"
        )
    for each in (run, restart, sample, later):
        each.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return parser


def _present(arguments: argparse.Namespace) -> int:
    from dynsc_hpc.parallel.team import world
    from dynsc_hpc.presentation.commands import export, report

    folder = arguments.subject
    path = report(folder) if arguments.command == "report" else export(folder, arguments.format, arguments.samples)
    world().on_root(lambda: print(f"The {arguments.command} is {path}."))
    return 0


def _example(name: str) -> int:
    from dynsc_hpc.parallel.team import world

    world().on_root(lambda: print("Copied", ", ".join(map(str, copy_example(name, Path())))))
    return 0


def _init(subject: str, target: Path | None) -> int:
    from dynsc_hpc.parallel.team import world
    from dynsc_hpc.study.templates.write import CHANGE, write_template

    def write() -> None:
        study = write_template(subject, target)
        print(f"Wrote {study}. Edit the lines marked {CHANGE}, and then try `dynsc check {study}`.")

    world().on_root(write)
    return 0


def _act(arguments: argparse.Namespace) -> int:
    if arguments.command == "init":
        return _init(arguments.subject, arguments.output)
    if arguments.command == "example":
        return _example(arguments.subject)
    if arguments.command in ("report", "export"):
        return _present(arguments)
    gc.disable()  # the imports make many objects and no garbage: collecting is a fifth of a start
    from dynsc_hpc.workflow import commands

    gc.freeze()
    gc.enable()
    passed = ("mesh_parts", "until", "walltime", "quiet", "write_runs")
    options = {key: value for key, value in vars(arguments).items() if key in passed}
    places = [arguments.subject, *([arguments.output] if "output" in arguments else [])]
    failed = getattr(commands, arguments.command)(*places, arguments.set, **options)
    atexit.register(gc.freeze)  # or Python would search all objects for garbage as it ends
    return SOME_FAILED if failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    print_in_any_locale()
    refusal, stoppable = None, False
    try:
        arguments = _parser().parse_args(argv)
        stoppable = "walltime" in arguments
    except InputError as error:
        refusal = error  # said once, below, and not once a rank

    def act() -> int:
        if refusal:
            raise refusal
        try:
            return _act(arguments)
        except MemoryError as error:
            if arguments.command != "check":
                raise
            raise InputError(f"{arguments.subject}: {out_of_memory(error)}") from None

    logging.basicConfig(format="warning: %(message)s", stream=sys.stderr)
    with listening() if stoppable else nullcontext():  # a signal during the imports waits for the first checkpoint
        from dynsc_hpc.parallel.failure import explain, guarded, out_of_memory
        from dynsc_hpc.parallel.team import world

        try:
            team = world()
        except DynscError as error:
            return explain(refusal or error)
        return guarded(team, act)
