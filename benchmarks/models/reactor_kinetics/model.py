"""A reactor after a step of reactivity, given in dollars. Each group of precursors is scaled to the power. MW, K, s."""

import numpy as np

DELAYED = np.array([0.000215, 0.001424, 0.001274, 0.002568, 0.000748, 0.000273])
DECAY = np.array([0.0124, 0.0305, 0.111, 0.301, 1.14, 3.01])


def rates(t, y, step, generation, feedback, capacity=20.0):
    power, precursors, heating = y[0], y[1:7], y[7]
    reactivity = step * DELAYED.sum() - feedback * heating
    change = np.empty(8)
    change[0] = (reactivity * power + DELAYED @ (precursors - power)) / generation
    change[1:7] = DECAY * (power - precursors)
    change[7] = power / capacity
    return change
