"""Reading a mesh file of any format."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats import abaqus, exodus, gmsh, vtk_legacy, vtu
from dynsc_hpc.mesh.formats.abaqus_cards import InputFile
from dynsc_hpc.mesh.formats.numbers import read_bytes
from dynsc_hpc.mesh.mesh import Mesh


class MeshFormat(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A pattern that the start of such a file matches."""
    read: Callable[[Path], Mesh]


EXODUS = MeshFormat("Exodus II", (".g", ".e", ".exo", ".gen", ".ex2"), rb"\A(CDF[\1\2\5]|\x89HDF)", exodus.read_mesh)
ABAQUS = MeshFormat("Abaqus", (".inp",), rb"(?im)^[ \t]*\*(node|heading|part|include)\b", abaqus.read_mesh)
FORMATS = (
    EXODUS,
    MeshFormat("Gmsh", (".msh",), rb"\$MeshFormat", gmsh.read_mesh),
    MeshFormat("legacy VTK", (".vtk",), rb"(?i)# *vtk +DataFile", vtk_legacy.read_mesh),
    MeshFormat("VTK XML", (".vtu",), rb"<VTKFile", vtu.read_mesh),
    ABAQUS,
)
_SIGNATURE_BYTES = 4096


def format_of(path: Path) -> MeshFormat:
    """A file's format, by its first bytes or else by its suffix. CalculiX's own .msh files are Abaqus files."""
    start = read_bytes(path, _SIGNATURE_BYTES)
    by_content = [known for known in FORMATS if re.search(known.signature, start)]
    if found := by_content or [known for known in FORMATS if path.suffix.lower() in known.suffixes]:
        return found[0]
    listed = ", ".join(f"{known.name} ({known.suffixes[0]})" for known in FORMATS)
    raise InputError(f"{path} is in no mesh format that is known. Export a volume mesh as one of: {listed}.")


def read_mesh(path: Path | str) -> Mesh:
    """The checked mesh in a file."""
    return format_of(Path(path)).read(Path(path))


def included_files(path: Path) -> list[Path]:
    """The further files that a mesh file or a deck includes."""
    return InputFile(path).paths[1:] if format_of(path) is ABAQUS else []
