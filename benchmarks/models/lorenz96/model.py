"""Lorenz-96 with 40 states (Lorenz 1996; Lorenz & Emanuel 1998)."""

import numpy as np


def rates(x, p):
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - p["d"] * x + p["F"]
