"""A stand-alone solver that knows nothing of dynsc-hpc: `python predator_prey_solver.py INPUT.json OUTPUT.h5`.

It integrates the Lotka-Volterra equations, and saves at uneven times, as many solvers do.
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np

given = json.loads(Path(sys.argv[1]).read_text())


def rates(state):
    prey, predators = state
    return np.array([prey * (given["birth"] - 0.5 * predators), predators * (0.25 * prey - given["death"])])


def advance(state, step):
    a = rates(state)
    b = rates(state + step / 2 * a)
    c = rates(state + step / 2 * b)
    return state + step / 6 * (a + 2 * b + 2 * c + rates(state + step * c))


times = given["end"] * np.linspace(0, 1, 201) ** 1.2
states = [np.array(given["initial"], float)]
for interval in np.diff(times):
    state = states[-1]
    for _ in range(8):
        state = advance(state, interval / 8)
    states.append(state)

with h5py.File(sys.argv[2], "w") as file:
    file["time"] = times
    file["state"] = states
    file["rate"] = [rates(state) for state in states]
print(f"reached t = {times[-1]:g}")
