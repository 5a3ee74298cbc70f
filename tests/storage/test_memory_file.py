"""A file in the ranks' memory, against a plain array."""

import h5py
import numpy as np
import pytest

from dynsc_hpc.parallel.requests import RequestExchange
from dynsc_hpc.storage.memory_file import MemoryFile
from dynsc_hpc.storage.shared_file import Dataset

pytestmark = pytest.mark.mpi


def test_blocks_are_read_from_any_rank_and_reach_the_disk_only_at_a_sync(shared_tmp, team):
    path, exchange = shared_tmp / "work.h5", RequestExchange(team)
    wanted = np.random.default_rng(0).normal(size=(5, 7, 4))
    with MemoryFile(path, team, {"a": Dataset(wanted.shape, fill=np.nan), "b": Dataset((2,))}, exchange) as file:
        mine = team.share(7)
        for time in (0, 1, 3, 4):
            file.write("a", (time, mine), wanted[time, mine])
        file.flush()
        wanted[2], wanted[1:, :2, 1:3] = np.nan, 9.0
        file.write(
            "a", (slice(1, 5), slice(2), slice(1, 3)), wanted[1:, :2, 1:3] if team.rank == team.size - 1 else None
        )
        file.flush()
        with team.together(), exchange.serving():
            for index in [(), (3, slice(1, 6), 2), (slice(2, 4), 0)][: 3 - team.rank]:  # not equally often
                np.testing.assert_array_equal(file.read("a", index), wanted[index])
        assert not path.exists()
        file.forget("b")
        file.sync()
        file.write("a", (2,), np.ones((7, 4)) if team.is_root else None)
    wanted[2] = 1.0
    with h5py.File(path, locking=False) as stored:
        assert list(stored) == ["a"] and np.array_equal(stored["a"], wanted)


def test_an_error_in_an_answer_reaches_every_rank(team):
    exchange = RequestExchange(team)
    exchange.sources["share"] = lambda number: number / (team.size - 1 - team.rank)
    with pytest.raises(ZeroDivisionError), team.together(), exchange.serving():
        if team.is_root:
            exchange.ask("share", 1)
