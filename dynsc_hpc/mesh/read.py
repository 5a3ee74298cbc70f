"""Reading a mesh file of any format."""

from __future__ import annotations

from pathlib import Path

from dynsc_hpc.mesh.formats import exodus
from dynsc_hpc.mesh.mesh import Mesh


def read_mesh(path: Path | str) -> Mesh:
    """The checked mesh in a file."""
    return exodus.read_mesh(path)
