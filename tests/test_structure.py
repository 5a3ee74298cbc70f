"""Imports point one way, as docs/architecture.md lists them."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LAYERS = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)


def imports(folder):
    for path in sorted((ROOT / "dynsc_hpc" / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield path.name, node.module
            elif isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)


def test_every_folder_is_listed():
    assert set(LAYERS) == {path.parent.name for path in (ROOT / "dynsc_hpc").glob("*/__init__.py")}


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_only_what_it_may(folder):
    banned = [f"dynsc_hpc.{later}" for later in LAYERS[LAYERS.index(folder) + 1 :]]
    banned += ["mpi4py"] * (folder != "parallel") + ["petsc4py"] * (folder != "stepping")
    banned += ["dynsc_hpc.solids", "dynsc_hpc.equations"] * (folder == "propagation")
    assert not [(file, name) for file, name in imports(folder) if any(f"{name}.".startswith(f"{b}.") for b in banned)]
