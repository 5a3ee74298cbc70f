"""Seasonally forced measles SEIR (Olsen & Schaffer, Science 1990).

Years. The seasonal part of transmission is in `forcing`.
"""

import numpy as np


def rates(x, p):
    s, e, i = x
    new = p["b0"] * s * i
    return 0.02 * (1 - s) - new, new - (0.02 + 35.84) * e, 35.84 * e - (0.02 + p["gamma"]) * i


def forcing(t, x, p):
    s, _, i = x
    new = p["b0"] * p["b1"] * np.cos(2 * np.pi * t) * s * i
    return -new, new, 0
