"""Hodgkin & Huxley, J. Physiol. 1952, with a steady current."""

import numpy as np


def rates(x, p):
    V, m, h, n = x
    am, bm = 0.1 * (V + 40) / -np.expm1(-(V + 40) / 10), 4 * np.exp(-(V + 65) / 18)
    ah, bh = 0.07 * np.exp(-(V + 65) / 20), 1 / (1 + np.exp(-(V + 35) / 10))
    an, bn = 0.01 * (V + 55) / -np.expm1(-(V + 55) / 10), 0.125 * np.exp(-(V + 65) / 80)
    dV = p["I"] - p["gNa"] * m**3 * h * (V - 50) - p["gK"] * n**4 * (V + 77) - 0.3 * (V + 54.387)
    return dV, am * (1 - m) - bm * m, ah * (1 - h) - bh * h, an * (1 - n) - bn * n
