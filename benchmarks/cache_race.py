"""Ranks that compile at once into an empty cache, with slowed renames: mpiexec -n 4 python cache_race.py [ROUNDS]

In each round every rank compiles two of four signatures of one kernel. Then each loads all four from the cache,
and checks their answers and that none was compiled again. Numba's own cache fails this: try `--numba`.
"""

import argparse
import os
import random
import sys
import tempfile
import time

import numba
import numpy as np
from mpi4py import MPI

from dynsc_hpc.kernels import cache

TYPES = (np.float64, np.float32, np.int64, np.int32)
LONGEST_DELAY = 0.01


def total(values):
    found = 0.0
    for value in values:
        found += value
    return found


def is_sound(compiled) -> bool:
    try:
        right = all(compiled(np.arange(5, dtype=kind)) == 10 for kind in TYPES)
    except (TypeError, RuntimeError):  # the code of another signature
        return False
    return right and not compiled.stats.cache_misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rounds", type=int, nargs="?", default=100)
    parser.add_argument("--numba", action="store_true", help="use Numba's own cache")
    options, comm, rename = parser.parse_args(), MPI.COMM_WORLD, os.replace
    decorate = numba.njit(cache=True) if options.numba else cache.kernel
    chance = random.Random(comm.rank)

    def slow_rename(*paths):
        time.sleep(chance.uniform(0, LONGEST_DELAY))
        rename(*paths)

    def meet():
        request = comm.Ibarrier()
        while not request.Test():
            time.sleep(0.001)

    os.replace, damaged = slow_rename, 0
    for _ in range(options.rounds):
        with tempfile.TemporaryDirectory() as mine:
            os.environ["DYNSC_CACHE"] = numba.config.CACHE_DIR = comm.bcast(mine)
            cache.cache_folder.cache_clear()
            compiled = decorate(total)
            for k in (comm.rank, comm.rank + 1):
                compiled(np.zeros(1, TYPES[k % len(TYPES)]))
            meet()
            sound = is_sound(decorate(total))
            meet()
            damaged += not all(comm.allgather(sound))
    if comm.rank == 0:
        print(f"{damaged} of {options.rounds} caches lost or mixed up an entry, on {comm.size} ranks.")
    return int(damaged > 0)


if __name__ == "__main__":
    sys.exit(main())
