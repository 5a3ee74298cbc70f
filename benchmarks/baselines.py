"""What the product is measured against: plain and hand-written loops, the processor's peak, and NimbleSM."""

import os
import subprocess
import time
from functools import cache

import numba
import numpy as np
from harness import INPUT, best_time, scratch

from dynsc_hpc.kernels.lanes import load, store
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.memory import aligned, zeros
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.study.decks.nimblesm_writer import render_deck
from dynsc_hpc.study.load import load_study

NOTCH_STEPS = 10_000
_FOUR = 4 * VECTOR
_SCALAR_SHARE = 0.38  # of NimbleSM's time, where it cannot be run


@numba.njit(error_model="numpy")
def scalar_force(elements, gradients, volumes, bulk, shear, u, force, f, p):
    """One run, one element and one Gauss point at a time. `f` and `p` are 3 × 3 work space."""
    force[:] = 0.0
    for e in range(len(elements)):
        for q in range(8):
            for i in range(3):
                for j in range(3):
                    total = 1.0 if i == j else 0.0
                    for a in range(8):
                        total += u[elements[e, a], i] * gradients[e, q, a, j]
                    f[i, j] = total
            stretch = 0.0
            for i in range(3):
                for j in range(3):
                    a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                    p[i, j] = f[a, c] * f[b, d] - f[a, d] * f[b, c]
                    stretch += f[i, j] * f[i, j]
            volume = f[0, 0] * p[0, 0] + f[0, 1] * p[0, 1] + f[0, 2] * p[0, 2]
            beta = shear[e] / np.cbrt(volume) ** 2
            alpha = (bulk[e] / 2 * (volume * volume - 1) - beta * stretch / 3) / volume
            for i in range(3):
                for j in range(3):
                    p[i, j] = volumes[e, q] * (alpha * p[i, j] + beta * f[i, j])
            for a in range(8):
                for i in range(3):
                    total = 0.0
                    for j in range(3):
                        total += p[i, j] * gradients[e, q, a, j]
                    force[elements[e, a], i] -= total


def scalar_step():
    """A call that computes the notch's forces once, by the plain loop."""
    mesh = notched_plate()
    gradients, volumes = element_named("hex8").gradients(mesh.coordinates[mesh.elements])
    u = 1e-4 * np.random.default_rng(0).normal(size=mesh.coordinates.shape)
    moduli = np.full((2, len(mesh.elements)), [[69e10], [26e10]])
    arguments = (mesh.elements, gradients, volumes, *moduli, u, np.empty_like(u), *np.empty((2, 3, 3)))
    return lambda: scalar_force(*arguments)


def solver_run(scalar_seconds, keys=()):
    """The seconds of one ordinary solver run of the notch on one core, and where that figure comes from."""
    if not (binary := os.environ.get("NIMBLESM")):
        return (
            scalar_seconds / _SCALAR_SHARE,
            f"the plain scalar loop over {_SCALAR_SHARE}, as NIMBLESM is not set",
        )
    return _nimblesm_seconds(binary, keys), "NimbleSM"


@cache
def _nimblesm_seconds(binary, keys):
    seldom = {"learning.every": dict(keys).get("output.every", 2500)}  # it saves as seldom as the study
    study = load_study(INPUT / "notch_impact.toml", dict(keys) | seldom)
    values = {name: float(np.mean(parameter.arguments)) for name, parameter in study.parameters.items()}
    with scratch() as folder:
        write_mesh(folder / "notch.g", notched_plate())
        (folder / "notch.in").write_text(render_deck(study, values, folder / "notch.g", "notch.e"))
        began = time.perf_counter()
        subprocess.run([binary, "notch.in"], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began


@numba.njit(fastmath=True)
def _multiply_adds(values, count):
    x, y, z = load(values, 0, _FOUR), load(values, 32, _FOUR), load(values, 64, _FOUR)  # twelve independent vectors
    a, b = load(values, 96, 1), load(values, 97, 1)
    for _ in range(count):
        x, y, z = x * a + b, y * a + b, z * a + b
    store(values, 0, x + y + z)


def peak_flops():
    values, count = aligned(np.full(98, 0.5)), 10_000_000
    return 2 * 3 * _FOUR * count / best_time(lambda: _multiply_adds(values, count), 10)


@numba.njit(fastmath=True, error_model="numpy")
def _lorenz_loop(x, y, z, rho, sigma, beta, h, steps):
    for _ in range(steps):
        for i in range(len(x)):
            r, s, b, x0, y0, z0 = rho[i], sigma[i], beta[i], x[i], y[i], z[i]
            a1, b1, c1 = s * (y0 - x0), x0 * (r - z0) - y0, x0 * y0 - b * z0
            p, q, w = x0 + h / 2 * a1, y0 + h / 2 * b1, z0 + h / 2 * c1
            a2, b2, c2 = s * (q - p), p * (r - w) - q, p * q - b * w
            p, q, w = x0 + h / 2 * a2, y0 + h / 2 * b2, z0 + h / 2 * c2
            a3, b3, c3 = s * (q - p), p * (r - w) - q, p * q - b * w
            p, q, w = x0 + h * a3, y0 + h * b3, z0 + h * c3
            x[i] = x0 + h / 6 * (a1 + 2 * (a2 + a3) + s * (q - p))
            y[i] = y0 + h / 6 * (b1 + 2 * (b2 + b3) + p * (r - w) - q)
            z[i] = z0 + h / 6 * (c1 + 2 * (c2 + c3) + p * q - b * w)


def lorenz_by_hand(points, step, steps):
    """The final states (samples, 1, 3)."""
    state = aligned(np.ones((3, len(points))))
    _lorenz_loop(*state, *aligned(points.T), step, steps)
    return state.T[:, None]


@numba.njit(fastmath=True, error_model="numpy")
def _bar_loop(u, v, stress, eps1, eps2, size, h, steps):
    """Leapfrog, with each element's stress computed once."""
    for _ in range(steps):
        for n in range(len(u) - 1):
            for i in range(u.shape[1]):
                u[n, i] += h * v[n, i]
        for n in range(len(u) - 1):
            kick = h / size * (2.0 if n == 0 else 1.0)
            for i in range(u.shape[1]):
                strain = (u[n + 1, i] - u[n, i]) * (1 / size)
                pull = eps1[i] * strain * (1 + eps2[i] * strain * strain)
                v[n, i] += kick * (pull - (stress[i] if n else 0.0))
                stress[i] = pull


def bar_by_hand(points, step, steps):
    """The final displacements (samples, 101, 1)."""
    u, v = zeros(101, len(points)), zeros(101, len(points))
    v[:-1] = 1.0
    _bar_loop(u, v, zeros(len(points)), *aligned(points.T), 0.02, step, steps)
    return u.T[:, :, None]
