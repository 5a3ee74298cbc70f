"""The Rayleigh-Plesset equation of a gas bubble in water, driven at 100 kHz. SI units."""

import math

DENSITY, VISCOSITY, TENSION, AMBIENT = 998.0, 1.0e-3, 0.0725, 101325.0


def rates(y, t, drive, rest, kappa):
    R, U = y
    gas = (AMBIENT + 2 * TENSION / rest) * math.pow(rest / R, 3 * kappa)
    outside = AMBIENT - drive * math.sin(2 * math.pi * 1e5 * t)
    wall = gas - 2 * TENSION / R - 4 * VISCOSITY * U / R
    return [U, ((wall - outside) / DENSITY - 1.5 * U * U) / R]
