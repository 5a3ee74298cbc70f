"""A finished result is kept while a longer run replaces it, since that run may fail after the old end."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.storage.disk import sync_folder, writing
from dynsc_hpc.storage.journal import recover
from dynsc_hpc.storage.result import FILE_NAME

FOLDER = "before-longer-run"


def keep_shorter(directory: Path) -> None:
    """Give the finished result a second name, or else a copy. On root, with the folder locked."""
    source, kept = directory / FILE_NAME, directory / FOLDER / FILE_NAME
    draft = kept.with_suffix(".new")
    recover(source)
    with writing(kept):
        kept.parent.mkdir(exist_ok=True)
        for path in (draft, kept):
            path.unlink(missing_ok=True)
        try:
            kept.hardlink_to(source)
        except OSError:  # some file systems have no links
            shutil.copyfile(source, draft)
            draft.replace(kept)
        sync_folder(kept.parent)


def drop_shorter(directory: Path) -> None:
    """Once the longer result is complete. Whatever else was put into its folder stays. On root."""
    with suppress(OSError):
        (directory / FOLDER / FILE_NAME).unlink()
        (directory / FOLDER).rmdir()


@contextmanager
def naming_shorter(directory: Path) -> Iterator[None]:
    """A failure inside says where the shorter result is, if there is one."""
    try:
        yield
    except (InputError, RunError) as error:
        if (directory / FOLDER / FILE_NAME).exists():
            error.args = (f"{error} The finished, shorter result is kept in {directory / FOLDER}.",)
        raise
