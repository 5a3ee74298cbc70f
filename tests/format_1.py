"""The folders that release 0.1.0 wrote, and independent solutions of their studies."""

import shutil
from pathlib import Path

import h5py
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

STORED = Path(__file__).parent / "restart" / "format-1"
STORED_AT = "/studies/format-001"
STEP = 0.025
"""The time step of every study but the solid and the Lorenz system."""


def unpack(folder: Path) -> Path:
    """Copy the stored studies and results into `folder`, as if they had been run there."""
    shutil.copytree(STORED, folder, dirs_exist_ok=True)
    for path in folder.rglob("result.h5"):
        with h5py.File(path, "r+") as file:
            for name in ("study", "origin"):
                file.attrs[name] = file.attrs[name].replace(STORED_AT, str(folder))
    for path in folder.rglob("finished.json"):
        path.write_text(path.read_text().replace(STORED_AT, str(folder)))
    return folder


_RING_START = np.exp(-((np.arange(8) - 3) ** 2) / 2)


def ring_rates(t, heat, diffusion, loss):
    return diffusion * (np.roll(heat, 1) - 2 * heat + np.roll(heat, -1)) - loss * heat**2 + 0.1 * np.cos(t)


def ring(times, *parameters):
    solution = solve_ivp(ring_rates, (0, times[-1]), _RING_START, t_eval=times, args=parameters, rtol=1e-10, atol=1e-12)
    return solution.y.T[:, :, None]


def ring_by_backward_euler(times, *parameters):
    def residual(heat, before, t):
        return heat - before - STEP * ring_rates(t, heat, *parameters)

    steps, states = np.rint(times / STEP).astype(int), [_RING_START]
    for step in range(1, steps[-1] + 1):
        states.append(fsolve(residual, states[-1], (states[-1], step * STEP), xtol=1e-10))
    return np.array(states)[steps, :, None]


def spring(times, stiffness):
    return np.array([expm(t * np.array([[0, 1], [-stiffness, -0.5]]))[None, :, 0] for t in times])


def solutions(solve, result):
    """What `solve` gives for each sample of `result`, in the shape of its trajectories."""
    return np.stack([solve(result.times, *sample) for sample in result["parameters/samples"]], axis=1)


def assert_close(found, expected, tolerance):
    """The largest difference is at most `tolerance` times the largest expected value."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
