"""Cart-pole (Barto, Sutton & Anderson 1983; Florian 2007), balanced by a saturating state feedback."""

import numpy as np


def rates(x, p):
    s, v, a, w = x
    force = np.clip(1.0 * s + 2.3 * v + 32 * a + 8.2 * w, -10, 10)
    total = p["M"] + p["m"]
    push = (force + p["m"] * p["l"] * w * w * np.sin(a)) / total
    turn = (9.8 * np.sin(a) - np.cos(a) * push) / (p["l"] * (4 / 3 - p["m"] * np.cos(a) ** 2 / total))
    return v, push - p["m"] * p["l"] * turn * np.cos(a) / total, w, turn
