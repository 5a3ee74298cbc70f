"""Where a report and an export go, so that they never replace a file of the user's."""

from __future__ import annotations

import hashlib
import itertools
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dynsc_hpc.presentation.page import Page, embedded
from dynsc_hpc.storage.disk import writing


def _names(stem: str) -> Iterator[str]:
    return itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))


def _seal(content: bytes) -> bytes:
    """The last line of a report, by which an untouched one is known."""
    return f"<!-- dynsc report {hashlib.sha256(content).hexdigest()} -->\n".encode()


def _content(path: Path) -> bytes:
    """Nothing, unless it is a plain file that can be read."""
    with suppress(OSError):
        return path.read_bytes() if path.is_file() and not path.is_symlink() else b""
    return b""


def _is_untouched(path: Path) -> bool:
    content, length = _content(path), len(_seal(b""))
    return content[-length:] == _seal(content[:-length])


def file_report(page: Page, folder: Path) -> Path:
    """Write the page and its figures. Only an untouched report is replaced, and only the figures that it holds."""
    paths = (folder / f"{name}.html" for name in _names("report"))
    path = next(path for path in paths if not os.path.lexists(path) or _is_untouched(path))
    figures, old, content = folder / f"{path.stem}-figures", _content(path), page.html().encode()
    kept = [] if path.stem == "report" else [folder / "report.html"]
    with writing(path):
        for image in list(figures.glob("*.png")):
            if embedded(_content(image)).encode() in old:
                image.unlink()
        with _draft(folder) as draft:
            (draft / path.name).write_bytes(content + _seal(content))
            (draft / path.name).replace(path)
        with suppress(FileExistsError):
            figures.mkdir()
        for name, drawn in page.images.items():
            if figures.is_dir() and not os.path.lexists(figures / name):
                (figures / name).write_bytes(drawn)
            elif _content(figures / name) != drawn:
                kept.append(figures / name if figures.is_dir() else figures)
    for each in dict.fromkeys(kept):
        logging.getLogger("dynsc_hpc").warning(f"{each} is not as `dynsc report` wrote it, so it is left alone.")
    return path


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    draft = folder / f".draft-{os.urandom(6).hex()}"
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def new_export(folder: Path) -> Iterator[tuple[Path, Path]]:
    """A draft to write into, and the new folder that it becomes once it is whole."""
    target = next(folder / name for name in _names("export") if not os.path.lexists(folder / name))
    with writing(target), _draft(folder) as draft:
        yield draft, target
        draft.rename(target)
