"""Monod chemostat (Monod 1950; Herbert, Elsworth & Telling 1956). g/L, hours."""


def rates(x, p):
    S, X = x
    mu = p["mumax"] * S / (p["Ks"] + S)
    return 0.25 * (2.5 - S) - mu * X / p["Y"], (mu - 0.25) * X
