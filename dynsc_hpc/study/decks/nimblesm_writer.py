"""The deck with which NimbleSM makes one run of a study."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import read_mesh
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.study.decks.nimblesm import MODULI
from dynsc_hpc.study.decks.nimblesm_lines import split_line
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import SolidConfig
from dynsc_hpc.text import read_text, shorten, to_integer

MAX_LINE_BYTES = 999  # NimbleSM's buffer; a longer line hangs it
_SCHEMES = {"verlet": "explicit", "quasistatic": "quasistatic"}


def render_deck(study: Study, values: Mapping[str, float], mesh: Path, output: str) -> str:
    """The deck of the run at `values`. `mesh` and `output` are the paths that it names.

    Lines of the study's own deck that the study does not decide are kept, `output frequency` among them.
    """
    model, time = study.model, study.time
    if not isinstance(model, SolidConfig):
        raise InputError(f"{study.source}: only a solid model has a NimbleSM deck. Give solver.template.")
    if model.loads:
        raise InputError(f"{study.source}: model.loads: a NimbleSM deck cannot hold loads. Give solver.template.")
    if time.scheme not in _SCHEMES:
        raise InputError(f"{study.source}: time.scheme: NimbleSM has no {time.scheme}. Use verlet or quasistatic.")

    own = read_text(model.deck).split("\n") if model.deck else []
    given = dict(map(split_line, own))
    fields = ["displacement", "velocity", "acceleration", *given.get("output fields", "").lower().split()]
    geometry = read_mesh(model.mesh) if isinstance(model.mesh, Path) else notched_plate()  # for ids and names
    decided = [
        ("genesis input file", str(mesh)),
        ("exodus output file", output),
        ("time integration scheme", _SCHEMES[time.scheme]),
        ("nonlinear solver relative tolerance", repr(time.tolerance)),
        ("nonlinear solver maximum iterations", str(time.max_iterations)),
        ("initial time", repr(time.start)),
        ("final time", repr(time.at(time.steps))),
        ("number of load steps", str(time.steps)),
        ("output frequency", str(_frequency(study, given.get("output frequency")))),
        ("output fields", " ".join(dict.fromkeys(fields))),
        *_materials(model, values, geometry),
        *_conditions(model, values, geometry),
    ]
    replaced = {key for key, _ in decided} | {"boundary condition"}
    comments = [line.strip()[:200] for line in own if line.strip().startswith("#")]
    kept = [(key, value) for key, value in given.items() if key and key not in replaced]
    lines = [f"{key}: {value}" for key, value in decided + kept]
    for line in lines:
        if "#" in line or "\n" in line or len(line.encode()) > MAX_LINE_BYTES:
            raise InputError(
                f"{study.source}: NimbleSM cannot read the line {shorten(line)}: it allows no # and at most "
                f"{MAX_LINE_BYTES} bytes. Change that path or shorten that expression."
            )
    return "\n".join(comments + lines) + "\n"


def write_deck_mesh(study: Study, path: Path) -> None:
    """Write the mesh that the study's decks name."""
    assert isinstance(study.model, SolidConfig)
    if isinstance(mesh := study.model.mesh, Path):
        shutil.copyfile(mesh, path)
    else:
        write_mesh(path, notched_plate(mesh.refine))


def _frequency(study: Study, written: str | None) -> int:
    return (to_integer(written) if written else 0) or study.learning.every


def _number(expression: Expression, values: Mapping[str, float]) -> str:
    if not math.isfinite(number := float(expression(values))):
        raise InputError(f"The expression {shorten(expression.text)} is {number} at {dict(values)}.")
    return repr(number)


def _materials(model: SolidConfig, values: Mapping[str, float], mesh: Mesh) -> Iterator[tuple[str, str]]:
    for key, block in model.blocks.items():
        number = mesh.block_ids[mesh.block(key)]
        moduli = " ".join(f"{name} {_number(getattr(block, name), values)}" for name in MODULI)
        yield "material parameters", f"material_{number} {block.material} {moduli}"
        yield "element block", f"block_{number} material_{number}"


def _conditions(model: SolidConfig, values: Mapping[str, float], mesh: Mesh) -> Iterator[tuple[str, str]]:
    for condition in model.conditions:
        # NimbleSM knows a named set by its name alone, and skips a condition on a set that it does not know.
        number = mesh.node_set(str(condition.nodeset))
        name = mesh.node_set_names.get(number) or f"nodelist_{number}"
        if len(name.split()) > 1:
            raise InputError(f"{mesh.source}: a deck cannot name the node set '{name}'. Rename it with no space.")
        varies = condition.value.names - set(values)
        value = f'"{condition.value.for_deck(values)}"' if varies else _number(condition.value, values)
        for component in condition.components:
            yield "boundary condition", f"{condition.kind} {name} {component} {value}"
