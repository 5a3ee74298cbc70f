"""The explicit schemes, compiled whole and stage by stage, against known solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from studies import gap, ode, run

DECAY = "def rates(x, p):\n    return -p['k'] * x\n"
FORCED = DECAY + "def forcing(t, x, p):\n    return [np.cos(2 * t)]\n"


def truth(order, forced, k):
    def rates(t, x):
        return [*x[1:], -k * x[0] + forced * np.cos(2 * t)]

    return solve_ivp(rates, (0, 2), [1, 0.5][:order], method="DOP853", rtol=1e-13, atol=1e-14).y[:, -1]


@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.parametrize(
    ("scheme", "order", "accuracy"), [("euler", 1, 1), ("rk4", 1, 4), ("verlet", 2, 2), ("euler", 2, 1), ("rk4", 2, 4)]
)
def test_order_in_time(tmp_path, scheme, order, accuracy, forced):
    model = {"initial_velocity": [0.5]} if order == 2 else {}
    study = ode(tmp_path, FORCED if forced else DECAY, {"k": [1, 2]}, [1], 0.1, 20, samples=1, model=model)
    misses = []
    for steps in (51, 102):
        result = run(study, tmp_path / str(steps), {"time.scheme": scheme, "time.step": 2 / steps, "time.steps": steps})
        wanted = truth(order, forced, result["parameters/samples"][0, 0])
        found = [
            [result[f"trajectories/{m}/{f}"][-1, 0, 0, 0] for f in result.fields] for m in ("exact", "dynamics_sc")
        ]
        misses.append(np.linalg.norm(found - wanted, axis=1))
    np.testing.assert_allclose(np.log2(misses[0] / misses[1]), accuracy, atol=0.1)


def test_lorenz_against_scipy(tmp_path):
    keys = {"time.step": 1e-4, "time.steps": 20_000, "learning.every": 100, "samples.count": 40, "samples.exact": 40}
    result = run("lorenz", tmp_path, keys)
    rho, sigma, beta = result["parameters/samples"][37]
    wanted = solve_ivp(
        lambda t, x: [sigma * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - beta * x[2]],
        (0, 2), [1, 1, 1], method="DOP853", rtol=1e-13, atol=1e-13,
    ).y[:, -1]  # fmt: skip
    assert gap(result["trajectories/exact/state"][-1, 37, 0], wanted) < 1e-10


def test_the_bar_against_a_plain_loop(tmp_path):
    keys = {"time.steps": 3001, "samples.count": 2, "model.density": 1.5, "model.length": 3, "model.speed": 0.7}
    result = run("bar_impact", tmp_path, keys)
    (eps1, eps2), size = result["parameters/samples"][1], 0.03
    mass = np.r_[0.5, np.ones(99), np.inf] * 1.5 * size
    u, v, a = np.zeros(101), np.r_[np.full(100, 0.7), 0], 0
    for _ in range(3001):
        v += 5e-4 * a
        u += 1e-3 * v
        strain = np.diff(u) / size
        a = np.diff(eps1 * strain * (1 + eps2 * strain**2), prepend=0, append=0) / mass
        v += 5e-4 * a
    assert gap(result["trajectories/exact/displacement"][-1, 1, :, 0], u) < 1e-11
    assert gap(result["trajectories/exact/velocity"][-1, 1, :, 0], v) < 1e-9


@pytest.mark.parametrize("push", [0.0, 0.3])
def test_a_spectrum_off_the_real_axis_falls_back_to_stepping(tmp_path, push):
    code = (
        "def graph():\n    n = np.arange(12)\n    return n, np.stack([(n - 1) % 12, (n + 1) % 12], axis=1)\n"
        "def rates(x, around, p):\n    left, right = around[:, 0] - x, around[:, 1] - x\n"
        f"    return p['k'] * (left + right) + {push} * (left - right) + 0.1 - 0.01 * x\n"
    )
    model = {"type": "stencil", "graph": "model.py:graph", "initial_velocity": ["cos(x)"]}
    study = ode(tmp_path, code, {"k": [1, 2]}, ["sin(x)"], 0.01, 20_000, samples=2, model=model)
    result = run(study, tmp_path / "out", {"output.every": 20_000, "learning.degree": 1, "learning.segment": 1000})
    assert result["errors/dynamics_sc/velocity/maximum"][-1] < 1e-9
