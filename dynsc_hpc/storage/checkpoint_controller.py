"""The places where a job may pause: there it writes a checkpoint when one is due, and may stop."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from numpy.typing import NDArray

from dynsc_hpc.errors import Interrupted, Stopped
from dynsc_hpc.parallel.stop_clock import StopClock, StopDecision
from dynsc_hpc.progress import Progress
from dynsc_hpc.storage.checkpoints import ArrayPiece, Checkpoint, CheckpointFolder
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.shared_file import ArrayIndex, SharedFile

_STRIDE_SECONDS = 0.25
T = TypeVar("T")


@dataclass(frozen=True)
class SavedState:
    """One thing's state in a checkpoint."""

    checkpoint: Checkpoint
    io: DistributedIO
    name: str

    def __getitem__(self, key: str) -> Any:
        return self.checkpoint.meta["kept"][self.name][key]

    def get(self, key: str, default: Any) -> Any:
        """For an entry that checkpoints of an earlier format lack."""
        return self.checkpoint.meta["kept"][self.name].get(key, default)

    def has_array(self, key: str) -> bool:
        return f"{self.name}/{key}" in self.checkpoint

    def whole(self, key: str, index: ArrayIndex = ()) -> NDArray[Any]:
        return self.checkpoint.read(f"{self.name}/{key}", index)

    def distributed(self, key: str, lead: ArrayIndex, runs: slice) -> NDArray[Any]:
        """Collective over the mesh parts."""
        return self.io.read(self.checkpoint, f"{self.name}/{key}", lead, runs)


class Resumable(Protocol):
    """Both methods are collective."""

    def state(self) -> dict[str, Any]:
        """Each value is a `ArrayPiece`, or else can be written as JSON and is the same on all ranks."""

    def restore(self, saved: SavedState) -> None: ...


class CheckpointController:
    """A job runs the same code after a restart: stages that are `done` are skipped, and things that
    are kept take up their saved state. Whatever a stage writes, it must be able to write again.

    Every method is collective.
    """

    def __init__(self, io: DistributedIO, checkpoints: CheckpointFolder, clock: StopClock, progress: Progress) -> None:
        self.clock, self.progress, self.checkpoints = clock, progress, checkpoints
        self.done: list[str] = []
        self.files: list[SharedFile] = []
        """The open files, which a checkpoint relies on and so makes durable first."""
        self.io, self._team = io, io.ranks.world
        self._kept: dict[str, Resumable] = {}
        self._checkpoint: Checkpoint | None = None
        self._unclaimed: set[str] = set()
        self.notes: dict[str, Any] = {}
        """Written into each checkpoint as it is."""

    def resume(self, checkpoint: Checkpoint, kept: Iterable[str], done: Iterable[str]) -> None:
        """Go on with the things `kept` in `checkpoint`, after the stages that are `done`."""
        self._checkpoint, self._unclaimed, self.done = checkpoint, set(kept), list(done)
        for phase, seconds in checkpoint.meta["seconds"].items():
            self.progress.seconds[phase] += seconds

    def keep(self, name: str, thing: Resumable) -> None:
        """Put `thing` into each checkpoint from now on, after restoring it if this is a restart."""
        self._kept[name] = thing
        if self._checkpoint is not None and name in self._unclaimed:
            self._unclaimed.remove(name)
            thing.restore(SavedState(self._checkpoint, self.io, name))

    def keep_only(self, name: str) -> None:
        """Leave everything else out of the checkpoints from now on."""
        self._kept = {name: self._kept[name]}

    @contextmanager
    def keeping(self, name: str, thing: Resumable) -> Iterator[None]:
        self.keep(name, thing)
        yield
        del self._kept[name]

    def stage(self, name: str, work: Callable[[], None]) -> None:
        """Do `work`, unless it was done before the checkpoint."""
        if name not in self.done:
            work()
            self.done.append(name)

    @contextmanager
    def writing(self, file: SharedFile) -> Iterator[SharedFile]:
        """Hold a file open for stages to write."""
        with file:
            self.files.append(file)
            yield file
            self.files.remove(file)
            with self.progress.phase("output"):
                file.sync()

    def pause(self, where: str, stop: str = "") -> None:
        """Write a checkpoint if one is due. Raise `Stopped` after it if asked to, or given a reason to `stop`."""
        verdict = self.clock.poll()
        if verdict is not StopDecision.GO or stop:
            self.save()
            self.progress.say(f"checkpoint in {where}")
        if verdict is StopDecision.STOP or stop:
            raise Stopped(f"Stopped at a checkpoint in {where}, as {stop or self.clock.reason}.")

    def interruptible(self, where: str, work: Callable[[], T]) -> T:
        """Do `work`, which keeps nothing in checkpoints and raises `Interrupted` on all ranks when a stop is due."""
        try:
            return work()
        except Interrupted:
            self.clock.poll()
            if not self._unclaimed:  # else the last checkpoint holds more than a new one would
                self.save()
            raise Stopped(f"Stopped at a checkpoint in {where}, as {self.clock.reason}.") from None

    def save(self) -> None:
        began = time.monotonic()
        with self.progress.phase("checkpoints"):
            for file in self.files:
                file.sync()
            states = {name: thing.state() for name, thing in self._kept.items()}
            plain = {
                name: {k: v for k, v in each.items() if not isinstance(v, ArrayPiece)} for name, each in states.items()
            }
            pieces = [
                (f"{name}/{k}", v) for name, each in states.items() for k, v in each.items() if k not in plain[name]
            ]
            meta = {"kept": plain, "done": self.done, "seconds": self.progress.settle(), **self.notes}
            self.checkpoints.save(meta | {"open": [file.path.name for file in self.files]}, pieces)
        self.clock.saved(time.monotonic() - began)

    def stride(self) -> PauseInterval:
        return PauseInterval(self._team.max)


class PauseInterval:
    """How many steps may pass before the next pause. All ranks agree on it."""

    def __init__(self, slowest: Callable[[float], float]) -> None:
        self._slowest = slowest
        self._length = self.left = 1
        self._seconds = 0.0

    @contextmanager
    def timing(self, steps: int) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._seconds += time.monotonic() - began
        self.left -= steps

    def ended(self) -> bool:
        """Whether it is time to pause; if so, size the next stride. Collective then."""
        if self.left > 0:
            return False
        growth = _STRIDE_SECONDS / max(self._slowest(self._seconds), _STRIDE_SECONDS / 8)
        self._length = self.left = max(1, int(self._length * growth))
        self._seconds = 0.0
        return True
