"""The Brusselator on a square with closed walls, by five-point finite differences."""

import numpy as np

CELLS = 100
SIZE = 50.0


def graph():
    """Each node's place, and its four neighbours, with -1 beyond a wall."""
    numbers = np.pad(np.arange(CELLS**2).reshape(CELLS, CELLS), 1, constant_values=-1)
    sides = numbers[:-2, 1:-1], numbers[2:, 1:-1], numbers[1:-1, :-2], numbers[1:-1, 2:]
    coordinates = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) * SIZE / CELLS
    return coordinates, np.stack([side.ravel() for side in sides], axis=1)


def rates(x, around, p):
    """`x` is (states, nodes, runs), and `around` is (states, 4, nodes, runs)."""
    u, v = x
    laplacian = (around - x[:, None]).sum(axis=1) * (CELLS / SIZE) ** 2
    reaction = u * u * v - p["b"] * u
    return p["a"] - u + reaction + 0.2 * laplacian[0], -reaction + p["diffusion"] * laplacian[1]
