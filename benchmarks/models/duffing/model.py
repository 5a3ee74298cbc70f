"""Forced double-well Duffing oscillator (Guckenheimer & Holmes 1983, sec. 2.2)."""

import numpy as np


def rates(x, p):
    q, v = x
    return v, -p["delta"] * v + q - q**3


def forcing(t, x, p):
    return 0, p["gamma"] * np.cos(p["omega"] * t)
