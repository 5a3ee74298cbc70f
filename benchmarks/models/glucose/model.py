"""Bergman's minimal model. The pancreas answers only while glucose is above a threshold. mg/dL, µU/mL, minutes."""


def rates(time, y, SG, SI, gamma, threshold, p2=0.025, clearance=0.3, Gb=92.0, Ib=7.3):
    G, X, insulin = y
    secretion = gamma * (G - threshold) * time if threshold < G else 0.0
    return [SG * (Gb - G) - X * G, p2 * (SI * (insulin - Ib) - X), secretion - clearance * (insulin - Ib)]
