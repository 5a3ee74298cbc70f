"""The ranks as a grid: mesh parts × sample groups."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.mpi_library import usable_cores
from dynsc_hpc.parallel.team import Team


class ProcessGrid:
    """`parts` holds the ranks of my sample group, and `groups` those that hold my mesh part.

    A group's ranks are consecutive, so that its halos stay within a node where they can. Making the
    grid and freeing it are collective.
    """

    def __init__(self, world: Team, mesh_parts: int) -> None:
        if mesh_parts < 1 or world.size % mesh_parts:
            divisors = ", ".join(str(n) for n in range(1, world.size + 1) if world.size % n == 0)
            raise InputError(
                f"--mesh-parts {mesh_parts} does not divide the number of ranks, {world.size}. Choose from: {divisors}."
            )
        group, part = divmod(world.rank, mesh_parts)
        self.world = world
        self.parts = world.split(group)
        self.groups = world.split(part)

    def free(self) -> None:
        """Give back the two communicators."""
        self.parts.free()
        self.groups.free()


@contextmanager
def limit_threads(team: Team) -> Iterator[None]:
    """Keep the BLAS threads to this rank's share of the node's cores. Not collective."""
    share = max(1, min(len(usable_cores()), team.placement.cores // team.ranks_on_node))
    if share < len(usable_cores()):
        import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, and only a loaded one can be limited)
    pools = ThreadpoolController()
    # Never more than now: the user may have asked for fewer.
    limits = {pool["prefix"]: min(share, pool["num_threads"] or share) for pool in pools.info()}
    with pools.limit(limits=limits):
        yield
