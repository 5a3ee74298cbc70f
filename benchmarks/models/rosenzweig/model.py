"""Rosenzweig & MacArthur, Am. Nat. 1963, on its limit cycle."""


def rates(x, p):
    N, P = x
    eaten = N * P / (p["h"] + N)
    return N * (1 - N / p["K"]) - eaten, 0.5 * eaten - p["m"] * P
