import pytest
from threadpoolctl import threadpool_info

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.process_grid import ProcessGrid, limit_threads

pytestmark = pytest.mark.mpi


def test_a_group_is_consecutive_ranks(team):
    for parts in (n for n in range(1, team.size + 1) if team.size % n == 0):
        grid = ProcessGrid(team, parts)
        group, part = grid.groups.rank, grid.parts.rank
        assert grid.parts.allgather(team.rank) == list(range(group * parts, (group + 1) * parts))
        assert grid.groups.allgather(team.rank) == list(range(part, team.size, parts))
        grid.free()


@pytest.mark.parametrize("parts", [0, 97])
def test_parts_must_divide_the_ranks(team, parts):
    with pytest.raises(InputError, match=f"--mesh-parts {parts} does not divide"):
        ProcessGrid(team, parts)


def test_threads_fit_the_cores_and_are_restored(team):
    before = threadpool_info()
    with limit_threads(team):
        assert all(
            pool["num_threads"] * team.size <= max(team.size, team.placement.cores) for pool in threadpool_info()
        )
    assert threadpool_info() == before
