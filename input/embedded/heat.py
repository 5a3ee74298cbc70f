"""A small MPI simulation that teaches a surrogate as it runs, and then uses it: `mpiexec -n 2 python heat.py OUT`."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.integrate import solve_ivp

import dynsc_hpc

CELLS, STEP, STEPS = 40, 0.02, 200


def ring():
    cells = np.arange(CELLS)
    return cells, np.column_stack([np.roll(cells, 1), np.roll(cells, -1)])


def simulate(comm, cells, diffusion, cooling):
    """Each time, with the heat and its rate in this rank's `cells`."""

    def rate(heat):
        left = comm.sendrecv(heat[-1], (comm.rank + 1) % comm.size, source=(comm.rank - 1) % comm.size)
        right = comm.sendrecv(heat[0], (comm.rank - 1) % comm.size, source=(comm.rank + 1) % comm.size)
        return diffusion * np.diff([left, *heat, right], 2) - cooling * heat

    heat = np.exp(-((cells - 20) ** 2) / 8)
    for step in range(STEPS + 1):
        slope = rate(heat)
        yield step * STEP, heat, slope
        heat = heat + STEP * rate(heat + STEP / 2 * slope)


def main(directory):
    comm = MPI.COMM_WORLD
    cells = np.array_split(np.arange(CELLS), comm.size)[comm.rank]
    with dynsc_hpc.SnapshotLearner(Path(__file__).with_suffix(".toml"), directory, nodes=cells, comm=comm) as learner:
        for run, parameters in enumerate(learner.runs):
            for time, heat, slope in simulate(comm, cells, **parameters):
                learner.add(run, time, heat, slope)
        learner.finish()

    if comm.rank == 0:
        system = dynsc_hpc.load_surrogate(directory).fix(diffusion=0.7, cooling=0.25)
        solution = solve_ivp(system, (0, 4), system.initial, "BDF", jac=system.matrix(), rtol=1e-8, atol=1e-10)
        print(f"With diffusion = 0.7 and cooling = 0.25, the peak falls to {solution.y[:, -1].max():.5f}.")


if __name__ == "__main__":
    main(sys.argv[1])
