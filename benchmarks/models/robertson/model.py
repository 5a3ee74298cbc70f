"""Robertson's stiff kinetics (Robertson 1966; Hairer & Wanner II)."""


def rates(x, p):
    a, b, c = x
    r1, r2, r3 = p["k1"] * a, p["k2"] * b * b, p["k3"] * b * c
    return r3 - r1, r1 - r2 - r3, r2
