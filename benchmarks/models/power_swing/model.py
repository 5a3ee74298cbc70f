"""The swing equation of a generator. A line is shorted at 1 s, and opened 70 ms later. Per unit."""

import math


def rates(t, y, H, D, Pm):
    angle, slip = y
    if t < 1:
        most = 1.351
    elif t < 1.07:
        most = 0.0
    else:
        most = 1.1024
    return [377 * slip, (Pm - most * math.sin(angle) - D * slip) / (2 * H)]
