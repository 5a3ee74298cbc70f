"""Dam break on a wet bed (Stoker 1957), Rusanov flux (Toro 2001), Manning friction."""

import numpy as np

N = 100
DX = 100.0 / N


def graph():
    i = np.arange(N)
    return ((i + 0.5) * DX)[:, None], np.stack([i - 1, np.where(i == N - 1, -1, i + 1)], axis=1)


def flux(a, b):
    def f(s):
        return np.stack([s[1], s[1] ** 2 / s[0] + 4.905 * s[0] ** 2])

    def speed(s):
        return np.abs(s[1] / s[0]) + np.sqrt(9.81 * s[0])

    return (f(a) + f(b) - np.maximum(speed(a), speed(b)) * (b - a)) / 2


def rates(x, around, p):
    out = (flux(around[:, 0], x) - flux(x, around[:, 1])) / DX
    h, q = x
    out[1] -= 9.81 * p["n"] ** 2 * q * np.abs(q) / h ** (7 / 3)
    return out
