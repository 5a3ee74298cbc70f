"""One job at a time in an output folder."""

from __future__ import annotations

import fcntl
import json
import os
import socket
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.storage.disk import write_at, writing

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0
"""A holder on another host that has not touched the lock for this long is dead."""
_NAME = ".lock"
_WATCHED_BEATS = 3
_DYING_SECONDS = 2.0  # a launcher may return before the ranks that it killed are gone
_SETTLE_SECONDS = 0.2  # for a rival that came at the same moment to write its name


class FolderLock:
    """Holds `directory`, which it makes if need be. Entering is collective; leaving is not.

    Root takes a `flock`, which the system drops when the process dies. Network file systems may lack it,
    or honour it within one host only. So the file also names its holder, who touches it every few seconds.
    """

    def __init__(self, directory: Path, team: Team) -> None:
        self._path = directory / _NAME
        self._team = team
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> FolderLock:
        self._team.on_root(self._acquire)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._team.is_root:
            self._released.set()
            self._heart.join()
            with suppress(OSError):
                if self._is_current():
                    self._path.unlink()
            os.close(self._descriptor)

    def _acquire(self) -> None:
        with writing(self._path.parent):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            claimed = False
            while not claimed:
                self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                try:
                    claimed = self._claim()
                finally:
                    if not claimed:
                        os.close(self._descriptor)
        self._heart.start()

    def _claim(self) -> bool:
        """Take the open lock file. False if its holder has removed it meanwhile."""
        try:
            _flock(self._descriptor)
            has_flock = True
        except BlockingIOError:
            raise self._refusal() from None
        except OSError:
            has_flock = False
        if holder := self._holder():
            if holder["host"] != socket.gethostname():
                alive = _beats_within(self._path, SILENCE_SECONDS - self._silence_since(_last_beat(self._path)))
            else:
                alive = not has_flock and _is_running(holder)
            if alive:
                raise self._refusal()
        if not self._is_current():
            return False
        me = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "job": os.environ.get("SLURM_JOB_ID"),
        }
        write_at(self._descriptor, json.dumps(me).encode().ljust(512), 0)  # one size, to cover any other
        os.fsync(self._descriptor)
        if not has_flock:
            time.sleep(_SETTLE_SECONDS)
            if self._holder() != me:
                raise self._refusal()
        return True

    def _is_current(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def _holder(self) -> dict[str, Any]:
        try:
            return dict(json.loads(os.pread(self._descriptor, 512, 0)))
        except ValueError:
            return {}

    def _silence_since(self, beat: float) -> float:
        """The seconds since `beat` on the file server's own clock, which this node's may not agree with.

        Some file systems take a file's time from the node that wrote it, so the holder is always given a few beats.
        """
        try:
            with tempfile.TemporaryFile(dir=self._path.parent) as probe:
                now = os.fstat(probe.fileno()).st_mtime
        except OSError:
            return 0.0
        return min(max(now - beat, 0.0), SILENCE_SECONDS - _WATCHED_BEATS * BEAT_SECONDS)

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def _refusal(self) -> InputError:
        who = "another job"
        if holder := self._holder():
            who = f"process {holder['pid']} on {holder['host']}"
            who += f" (Slurm job {holder['job']})" if holder["job"] else ""
        return InputError(
            f"{self._path.parent} is in use by {who}. Wait for it to end, or choose another folder. If you "
            "started only one job: a launcher of the wrong MPI starts N copies of rank 0, so "
            "use the mpiexec of the MPI that mpi4py loads."
        )


def is_held_elsewhere(directory: Path) -> bool:
    """Whether a live job on another host holds `directory`. If the lock names one, this takes a few beats."""
    path = directory / _NAME
    try:
        if json.loads(path.read_bytes())["host"] == socket.gethostname():
            return False
    except (OSError, ValueError, LookupError):
        return False
    return _beats_within(path, _WATCHED_BEATS * BEAT_SECONDS)


def _last_beat(path: Path) -> float:
    try:
        with path.open("rb") as file:  # opening makes a network file system ask its server
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return 0.0


def _beats_within(path: Path, seconds: float) -> bool:
    last, deadline = _last_beat(path), time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (now := _last_beat(path)) != last:
            return now > 0
    return False


def _flock(descriptor: int) -> None:
    deadline = time.monotonic() + _DYING_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_SETTLE_SECONDS / 4)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_running(holder: dict[str, Any]) -> bool:
    """Whether the holder, on this host, lives. Its start time tells it from a later one of the same id."""
    try:
        process = psutil.Process(holder["pid"])
        return abs(process.create_time() - holder["started"]) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
