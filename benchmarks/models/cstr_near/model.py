"""Exothermic CSTR (Henson & Seborg, Nonlinear Process Control, 1997).

E/R is uncertain by 1%, which is a factor 1.3 in the rate.
"""

import numpy as np


def rates(x, p):
    Ca, T = x
    r = 7.2e10 * np.exp(-p["ER"] / T) * Ca
    return 1 - Ca - r, 350 - T + 5e4 / 239 * r + p["UA"] / 23900 * (p["Tc"] - T)
