"""The bundled studies, copied out for a user to run and change."""

from __future__ import annotations

import filecmp
import re
import shutil
from pathlib import Path

from dynsc_hpc.errors import InputError, suggestion

BUNDLED = Path(__file__).resolve().parents[1] / "examples"  # a link to input/, whose files a wheel holds


def example_names() -> list[str]:
    return sorted(
        {path.stem for path in BUNDLED.glob("*.toml")} | {path.parent.name for path in BUNDLED.glob("*/*.toml")}
    )


def _files(name: str) -> list[Path]:
    """A folder's files; or a study with all that it names, and all that those name."""
    study = BUNDLED / f"{name}.toml"
    found = [study if study.exists() else BUNDLED / name]
    for path in found:
        if path.suffix in (".toml", ".in"):
            words = {word.split("/")[0] for word in re.findall(r"[\w/]+\.\w+", path.read_text())}
            found += [other for other in sorted(BUNDLED.iterdir()) if other.name in words and other not in found]
    inside = [file for path in found if path.is_dir() for file in sorted(path.iterdir())]
    return [path for path in found + inside if path.is_file()]


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy the example into `folder`, and return its files. Nothing is copied if one of them would be overwritten."""
    name = name.removesuffix(".toml")
    if name not in example_names():
        raise InputError(f"There is no example '{name}'. {suggestion(name, example_names())}")
    copies = {folder / path.relative_to(BUNDLED): path for path in _files(name)}
    for target, source in copies.items():
        if target.exists() and not filecmp.cmp(source, target, shallow=False):
            raise InputError(f"{target} exists, and is not the example's. Move it away, or use an empty folder.")
    try:
        for target, source in copies.items():
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}. Use a folder of your own.") from None
    return list(copies)
