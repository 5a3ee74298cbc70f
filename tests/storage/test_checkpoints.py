import os
import resource

import h5py
import numpy as np
import pytest

from dynsc_hpc.errors import InputError, RunError
from dynsc_hpc.storage import checkpoints
from dynsc_hpc.storage.checkpoints import ArrayPiece, CheckpointFolder

pytestmark = pytest.mark.mpi


def save(store, team, step, items=300_000):
    mine = team.share(items)
    store.save({"step": step}, [("state", ArrayPiece((items,), (mine,), np.arange(items)[mine] + step))])


def numbers(folder, team):
    return team.on_root(lambda: sorted(path.name.removeprefix("checkpoint-").lstrip("0") for path in folder.iterdir()))


def latest_step(folder, team):
    with CheckpointFolder(folder, team).latest() as checkpoint:
        return checkpoint.meta["step"]


def flip(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x10
    path.write_bytes(content)


@pytest.fixture
def newest(team, shared_tmp):
    """The second of two checkpoints."""
    for step in (10, 20):
        save(CheckpointFolder(shared_tmp, team), team, step)
    return shared_tmp / "checkpoint-000002.h5"


def test_pieces_come_back_on_any_number_of_ranks(team, shared_tmp):
    whole, mine = np.random.default_rng(7).normal(size=(2, 5, 3)), team.share(5)
    pieces = [("runs/x", ArrayPiece(whole.shape, (row, mine), whole[row, mine])) for row in range(2)]
    pieces.append(("failed", ArrayPiece((2,), (), np.array([True, False]) if team.rank == team.size - 1 else None)))
    pieces.append(("nothing", ArrayPiece((0, 3), (), np.empty((0, 3), int))))
    CheckpointFolder(shared_tmp, team).save({"step": np.int64(4), "rank": team.rank}, iter(pieces))
    with CheckpointFolder(shared_tmp, team.alone()).latest() as checkpoint:
        assert checkpoint.meta == {"step": 4, "rank": 0} and "failed" in checkpoint and "other" not in checkpoint
        np.testing.assert_array_equal(checkpoint.read("runs/x"), whole)
        np.testing.assert_array_equal(checkpoint.read("failed"), np.array([True, False]), strict=True)
        np.testing.assert_array_equal(checkpoint.read("nothing"), np.empty((0, 3), int), strict=True)
    with h5py.File(shared_tmp / "checkpoint-000001.h5") as file:
        assert file.attrs["format_version"] == 2


def test_two_are_kept_and_leftovers_go(team, shared_tmp, newest):
    team.on_root((shared_tmp / "checkpoint-000009.h5.tmp").touch)
    store = CheckpointFolder(shared_tmp, team)
    save(store, team, 30)
    assert numbers(shared_tmp, team) == ["2.h5", "3.h5"] and store.metas() == [{"step": 30}, {"step": 20}]


def test_a_flipped_byte_anywhere_is_found(team, shared_tmp, newest):
    for offset in [*range(0, 6000, 397), 1 << 20, 2_300_000, *range(-32, 0, 2)]:
        team.on_root(lambda at=offset: flip(newest, at))
        assert latest_step(shared_tmp, team) == 10
        team.on_root(lambda at=offset: flip(newest, at))
    assert latest_step(shared_tmp, team) == 20


@pytest.mark.parametrize("kept", [0.0, 0.5, 0.999999])
def test_a_truncated_one_is_reported_once_and_not_kept(team, shared_tmp, newest, caplog, kept):
    team.on_root(lambda: os.truncate(newest, int(newest.stat().st_size * kept)))
    store = CheckpointFolder(shared_tmp, team)
    with store.latest() as checkpoint:
        np.testing.assert_array_equal(checkpoint.read("state"), np.arange(300_000) + 10)
    save(store, team, 30)
    assert numbers(shared_tmp, team) == ["1.h5", "3.h5"]
    assert team.sum(caplog.text.count(f"{newest.name} is damaged")) == 1


def test_a_newer_format_is_refused(team, shared_tmp, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "FORMAT_VERSION", 3)
        save(CheckpointFolder(shared_tmp, team), team, 10)
    with pytest.raises(InputError, match="format version 3"):
        CheckpointFolder(shared_tmp, team).latest()


def test_a_failed_save_leaves_the_earlier_ones(team, shared_tmp, newest):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, before[1]))
    try:
        with pytest.raises(RunError, match="Cannot write"):
            save(CheckpointFolder(shared_tmp, team), team, 30, items=600_000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert numbers(shared_tmp, team) == ["1.h5", "2.h5"] and latest_step(shared_tmp, team) == 20
