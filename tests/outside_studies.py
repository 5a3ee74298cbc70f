"""What the tests of outside solvers and of embedding share."""

from pathlib import Path

import h5py
import numpy as np
from scipy.integrate import solve_ivp

SPRING = """
[parameters]
k = { uniform = [3, 5] }
[model]
type = "python"
initial = [1]
initial_velocity = [0]
forcing = "push.py:push"
[time]
scheme = "rk4"
step = 0.005
steps = 600
[samples]
count = 6
[learning]
degree = 2
"""
SPRING_NODES = (4.0, 3.0, 5.0)


def write_spring(folder, more=""):
    """u'' = -k u + cos 3t, of which the study knows the forcing alone."""
    (folder / "push.py").write_text("import numpy as np\ndef push(t, x, p):\n    return np.cos(3 * t) + 0 * x\n")
    (folder / "spring.toml").write_text(SPRING + more)
    return folder / "spring.toml"


def spring(k, t):
    """The displacement, the velocity and the acceleration, in closed form."""
    w, driven = np.sqrt(k), 1 / (k - 9)
    u = (1 - driven) * np.cos(w * t) + driven * np.cos(3 * t)
    return u, -(1 - driven) * w * np.sin(w * t) - 3 * driven * np.sin(3 * t), -k * u + np.cos(3 * t)


def spring_error(directory, group="trajectories/dynamics_sc", points="samples"):
    """The largest, over both fields."""
    with h5py.File(directory / "result.h5") as file:
        truth = spring(file[f"parameters/{points}"][:, 0], file["time"][()][:, None])
        found = [file[f"{group}/{field}"][:, :, 0, 0] for field in ("displacement", "velocity")]
    return np.abs(np.array(found) - truth[:2]).max()


def predator_prey(birth, death, times):
    """(times, 2)."""

    def rates(t, x):
        return x[0] * (birth - 0.5 * x[1]), x[1] * (0.25 * x[0] - death)

    return solve_ivp(rates, (0, times[-1]), [4, 1], "DOP853", times, rtol=1e-12, atol=1e-12).y.T


def predator_prey_error(directory, method="dynamics_sc"):
    """The largest, over the first four samples."""
    with h5py.File(directory / "result.h5") as file:
        found = file[f"trajectories/{method}/state"][:, :4, 0].swapaxes(0, 1)
        truth = [predator_prey(*point, file["time"][()]) for point in file["parameters/samples"][: len(found)]]
    return np.abs(found - truth).max()


def nested_command(folder, launcher):
    """The setting for a solver of predators and prey that `launcher` starts on two ranks."""
    solver = Path(__file__).parents[1] / "input" / "predator_prey_solver.py"
    (folder / "parallel.py").write_text(
        "import runpy\nfrom mpi4py import MPI\nassert MPI.COMM_WORLD.size == 2\n"
        f"if MPI.COMM_WORLD.rank == 0:\n    runpy.run_path({str(solver)!r})\n"
    )
    return f"solver.command={[*launcher, '-n', '2', '{python}', str(folder / 'parallel.py'), '{deck}', '{output}']}"
