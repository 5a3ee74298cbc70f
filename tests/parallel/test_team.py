import numpy as np
import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel import messages

pytestmark = pytest.mark.mpi


def test_scalars_reduce_to_python_scalars(team):
    total = team.sum(team.rank + 1)
    assert total == team.size * (team.size + 1) // 2 and type(total) is int
    assert team.max(0.5 if team.is_root else 0) == 0.5
    assert team.min(np.float64(team.rank - 2)) == -2
    assert team.any(team.rank == team.size - 1) and not team.any(False)


@pytest.mark.parametrize("shape", [(), (0, 3), (5, 3), (7, 10_001)])
def test_arrays_reduce_to_the_same_bits_on_every_rank(team, shape):
    everyones = np.random.default_rng(1).normal(size=(team.size, *shape))
    mine = everyones[team.rank, ...].T
    total = team.sum(mine)
    assert total.shape == mine.shape
    np.testing.assert_allclose(total, everyones.sum(axis=0).T, atol=1e-14)
    assert len(set(team.comm.allgather(total.tobytes()))) == 1
    np.testing.assert_array_equal(team.max(mine), everyones.max(axis=0).T)
    np.testing.assert_array_equal(team.min(mine), everyones.min(axis=0).T)


def test_a_nan_on_any_rank_survives_the_maximum(team):
    for culprit in range(team.size):
        value = np.nan if team.rank == culprit else 1.0
        assert np.isnan(team.max(value)) and np.isnan(team.min(np.full(2, value))).all()


@pytest.mark.parametrize("length", [1, 500])
def test_allgather_and_broadcast(team, length):
    assert team.allgather("x" * length * team.rank) == ["x" * length * rank for rank in range(team.size)]
    assert team.broadcast({"from": [team.rank] * length}) == {"from": [0] * length}


def test_concatenate_joins_uneven_and_empty_arrays(team):
    arrays = [np.arange(6 * rank).reshape(2, rank, 3) + rank for rank in range(team.size)]
    np.testing.assert_array_equal(team.concatenate(arrays[team.rank], axis=1), np.concatenate(arrays, axis=1))
    ids = team.concatenate(np.array([7] if team.is_root else []))
    assert ids.tolist() == [7] and ids.dtype.kind == "i"
    assert team.concatenate(np.empty((0, 4))).shape == (0, 4)


@pytest.mark.parametrize("count", [0, 1, 7])
def test_shares_are_even_and_cover_everything(team, count):
    shares = team.allgather(list(range(count))[team.share(count)])
    assert [item for share in shares for item in share] == list(range(count))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_deal_gives_each_rank_its_own_item_in_portions(team, monkeypatch):
    monkeypatch.setattr(messages, "LARGEST_MESSAGE", 300_000)
    mine = team.deal(lambda rank: np.arange(100_000.0) + rank + 1000 * team.rank)
    np.testing.assert_array_equal(mine, np.arange(100_000.0) + team.rank)
    assert mine.flags.writeable


def test_an_error_on_root_reaches_every_rank(team):
    def make(rank):
        if rank == team.size // 2:
            raise InputError("no such part")

    with pytest.raises(InputError, match="no such part"):
        team.deal(make)
    with pytest.raises(ZeroDivisionError):
        team.on_root(lambda: 1 / 0)
    assert team.on_root(lambda: team.rank + 5) == 5


def test_together_raises_the_lowest_ranks_error(team):
    first = team.size // 2
    with pytest.raises(InputError, match=f"rank {first}"), team.together():
        if team.rank >= first:
            raise InputError(f"rank {team.rank}")


def test_together_passes_on_an_error_that_cannot_be_pickled(team):
    class Local(Exception):
        pass

    with pytest.raises((Local, RuntimeError), match="odd"), team.together():
        if team.is_root:
            raise Local("odd")


def test_a_rank_alone_still_shares_its_node(team):
    alone = team.alone()
    assert (alone.size, alone.sum(3), alone.ranks_on_node) == (1, 3, team.size)
