"""Planar entry of a lifting capsule over a round Earth, with an exponential atmosphere. SI units."""

from math import cos, exp, sin

RADIUS, GM = 6.371e6, 3.986e14


def rates(t, y, p):
    height, speed, path = y
    r = RADIUS + height
    gravity = GM / r**2
    drag = 1.225 * exp(-height / p["scale"]) * speed**2 / (2 * p["beta"])
    turn = p["lift"] * drag / speed + (speed / r - gravity / speed) * cos(path)
    return speed * sin(path), -drag - gravity * sin(path), turn
