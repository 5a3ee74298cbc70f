"""Planar double pendulum (Shinbrot et al., Am. J. Phys. 1992), below chaos."""

import numpy as np


def rates(x, p):
    a, b, u, w = x
    m, l1, l2, g, d = p["m2"], p["l1"], p["l2"], 9.81, a - b
    f1 = -m * l2 * w * w * np.sin(d) - (1 + m) * g * np.sin(a)
    f2 = l1 * u * u * np.sin(d) - g * np.sin(b)
    det = 1 + m * np.sin(d) ** 2
    return u, w, (f1 - m * np.cos(d) * f2) / (l1 * det), ((1 + m) * f2 - np.cos(d) * f1) / (l2 * det)
