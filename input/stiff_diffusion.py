"""Heat in an insulated unit square, with a cubic loss: u' = diffusivity·Δu − loss·u³."""

import numpy as np

CELLS = 32


def graph():
    """The cells' centres, and their four neighbours; -1 beyond a wall."""
    numbers = np.pad(np.arange(CELLS**2).reshape(CELLS, CELLS), 1, constant_values=-1)
    around = [numbers[:-2, 1:-1], numbers[2:, 1:-1], numbers[1:-1, :-2], numbers[1:-1, 2:]]
    centres = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) / CELLS
    return centres, np.stack(around, axis=2).reshape(-1, 4)


def rates(u, around, p):
    """`u` is (states, nodes, runs) and `around` (states, slots, nodes, runs). Beyond a wall, it holds u itself."""
    return p["diffusivity"] * CELLS**2 * (around - u[:, None]).sum(axis=1) - p["loss"] * u * u * u
