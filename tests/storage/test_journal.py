import errno
import fcntl
import itertools
import os
import threading
import time

import h5py
import numpy as np
import pytest

from dynsc_hpc.errors import RunError
from dynsc_hpc.storage import journal
from dynsc_hpc.storage.journal import amend, recover
from dynsc_hpc.storage.shared_file import Dataset, lay_out

OLD = {"complete": False, "big": 50_000.0}
NEW = {"complete": True, "big": 50_000.0, "terms": 1999 * 1000, "note": "x" * 5000}


class Killed(BaseException):
    pass


@pytest.fixture
def make(team, tmp_path):
    def make():
        datasets = {"big": Dataset((50_000,), fill=1)}
        lay_out(tmp_path / "x.h5", team.alone(), datasets, lambda file: file.attrs.update(complete=False))
        return tmp_path / "x.h5"

    return make


def edit(file):
    file.attrs.update(complete=True, note="x" * 5000)
    file["terms"] = np.arange(2000)


def content(path):
    with h5py.File(path) as file:
        return {**file.attrs, **{name: file[name][:].sum() for name in file}}


def fail_at_write(monkeypatch, number, error):
    """Make the write with this number stop halfway."""
    calls, write = itertools.count(), os.pwrite

    def failing(descriptor, data, offset):
        if next(calls) == number:
            write(descriptor, data[: len(data) // 2], offset)
            raise error
        return write(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", failing)


def test_the_file_is_changed_in_place(make):
    path = make()
    inode = path.stat().st_ino
    amend(path, edit)
    assert content(path) == NEW and path.stat().st_ino == inode and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("error", [Killed(), OSError(errno.ENOSPC, "No space left")], ids=["kill", "full disk"])
def test_an_end_at_any_write_leaves_the_old_or_the_new(make, monkeypatch, error):
    outcomes = []
    for number in itertools.count():
        path = make()
        with monkeypatch.context() as patch:
            fail_at_write(patch, number, error)
            try:
                amend(path, edit)
                break
            except (Killed, RunError):
                pass
        recover(path)
        outcomes.append([OLD, NEW].index(content(path)))
        if not outcomes[-1]:
            amend(path, edit)
            assert content(path) == NEW
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


def test_an_edit_that_raises_changes_nothing(make):
    path = make()
    before = path.read_bytes()
    with pytest.raises(ZeroDivisionError):
        amend(path, lambda file: edit(file) or 1 / 0)
    assert path.read_bytes() == before


@pytest.fixture
def unfinished(make, monkeypatch):
    path = make()
    with monkeypatch.context() as patch:
        patch.setattr(journal, "recover", lambda path: None)
        amend(path, edit)
    return path


def test_a_journal_does_not_outlive_its_file(make, unfinished):
    recover(make())
    assert content(unfinished) == OLD


def test_a_damaged_journal_is_not_replayed(unfinished):
    os.truncate(f"{unfinished}.journal", 100)
    with pytest.raises(RunError, match="journal is damaged"):
        recover(unfinished)
    assert content(unfinished) == OLD


def test_a_reader_that_is_held_up_undoes_no_later_change(unfinished, monkeypatch):
    reading, patches = threading.Event(), journal._patches

    def slow_patches(*arguments):
        if threading.current_thread() is reader:
            reading.set()
            time.sleep(0.3)
        return patches(*arguments)

    monkeypatch.setattr(journal, "_patches", slow_patches)
    (reader := threading.Thread(target=recover, args=[unfinished])).start()
    assert reading.wait(60)
    amend(unfinished, lambda file: file.attrs.update(note="later"))
    reader.join()
    assert content(unfinished) == NEW | {"note": "later"}


def test_a_reader_leaves_the_journal_of_a_job_on_another_host_alone(unfinished, monkeypatch):
    monkeypatch.setattr(journal, "is_held_elsewhere", lambda folder: True)
    before = {path: path.read_bytes() for path in unfinished.parent.iterdir()}
    with journal.open_amended(unfinished) as file:
        assert file.attrs["complete"] and file["terms"][-1] == 1999
    assert {path: path.read_bytes() for path in unfinished.parent.iterdir()} == before


@pytest.mark.parametrize("options", [{"mode": "r"}, {"mode": "r+"}, {"locking": False}], ids=str)
def test_a_file_may_also_be_open_in_h5py(make, options):
    with h5py.File(path := make(), **options), journal.open_amended(path) as ours:
        assert ours["big"][0] == 1
    with journal.open_amended(path), path.open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)  # as a writer in another process would
        fcntl.flock(other, fcntl.LOCK_UN)
        with h5py.File(path) as theirs:
            assert theirs["big"][0] == 1
