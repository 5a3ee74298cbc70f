"""The neuron of Morris and Lecar, written as for scipy.integrate.solve_ivp. mV and ms."""

import math


def rates(t, y, current, g_calcium, g_potassium):
    voltage, opened = y
    stimulus = current if 20 <= t < 220 else 0.0
    calcium = (1 + math.tanh((voltage + 1.2) / 18)) / 2
    steady = (1 + math.tanh((voltage - 2) / 30)) / 2
    leaving = g_calcium * calcium * (voltage - 120) + g_potassium * opened * (voltage + 84) + 2 * (voltage + 60)
    return (stimulus - leaving) / 20, 0.04 * (steady - opened) * math.cosh((voltage - 2) / 60)
