"""Genetic toggle switch (Gardner, Cantor & Collins, Nature 2000), at an IPTG dose near switching, as in Xiu 2007."""

import numpy as np


def rates(x, p):
    u, v = x
    w = u / (1 + 4e-5 / p["K"]) ** 2.0015
    return p["a1"] / (1 + np.abs(v) ** p["beta"]) - u, p["a2"] / (1 + w) - v
