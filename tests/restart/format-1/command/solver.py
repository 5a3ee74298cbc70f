"""A stand-alone solver of a damped spring: `python solver.py STIFFNESS OUTPUT.h5`."""

import sys

import h5py
import numpy as np

matrix = np.array([[0, 1], [-float(sys.argv[1]), -0.5]])
times = np.linspace(0, 1.5, 31)
roots, modes = np.linalg.eig(matrix)
states = ((np.exp(np.outer(times, roots)) * np.linalg.solve(modes, [1, 0])) @ modes.T).real
with h5py.File(sys.argv[2], "w") as file:
    file["time"], file["state"], file["rate"] = times, states, states @ matrix.T
