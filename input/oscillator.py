"""A pendulum that swings to large angles under a periodic torque."""

import numpy as np


def rates(x, p):
    angle, speed = x
    return speed, -p["gravity"] * np.sin(angle) - p["friction"] * speed


def forcing(t, x, p):
    """Evaluated for each sample, and never learned."""
    return 0, p["torque"] * np.cos(p["frequency"] * t)
