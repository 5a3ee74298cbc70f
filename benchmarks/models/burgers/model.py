"""Viscous Burgers equation (Burgers 1948; Basdevant et al. 1986), periodic, central differences."""

import numpy as np

N = 128
DX = 2.0 / N


def graph():
    i = np.arange(N)
    return ((i + 0.5) * DX)[:, None], np.stack([(i - 1) % N, (i + 1) % N], axis=1)


def rates(x, around, p):
    u, left, right = x[0], around[0, 0], around[0, 1]
    return [-(right**2 - left**2) / (4 * DX) + p["nu"] * (left - 2 * u + right) / DX**2]
