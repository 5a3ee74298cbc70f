"""Heat in a ring of cells, with a quadratic loss and a source that varies in time."""

import numpy as np

CELLS = 8


def graph():
    cells = np.arange(CELLS)
    return cells[:, None], np.column_stack([np.roll(cells, 1), np.roll(cells, -1)])


def rates(x, around, p):
    return p["diffusion"] * (around - x[:, None]).sum(axis=1) - p["loss"] * x * x


def forcing(t, x, p):
    return 0.1 * np.cos(t) + 0 * x
