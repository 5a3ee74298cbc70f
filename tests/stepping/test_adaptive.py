"""The adaptive schemes, against closed forms and SciPy."""

import numpy as np
import pytest
from adaptive_cases import ROBERTSON, VAN_DER_POL, ensemble_of, model_in, model_of, own_scale_error, solve
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from studies import INPUT

from dynsc_hpc.stepping.adaptive.dormand_prince_method import DormandPrinceMethod
from dynsc_hpc.stepping.adaptive.radau_method import RadauMethod
from dynsc_hpc.stepping.adaptive.tolerance import Tolerance
from dynsc_hpc.stepping.adaptive.trial_step import LaneRates, TrialStep
from dynsc_hpc.study.load import load_study
from dynsc_hpc.uncertainty.space import ParameterSpace

SCHEMES = ["adaptive", "dormand-prince", "radau"]
HEAT = """
def graph():
    i = np.arange(30)
    return i / 30, np.stack([i - 1, np.where(i < 29, i + 1, -1)], axis=1)
def rates(x, around, p):
    return p["k"] * (around.sum(axis=1) - 2 * x)
"""
LAPLACIAN = np.eye(30, k=1) + np.eye(30, k=-1) - np.diag([1] + [2] * 28 + [1])


def returning(rates):
    return f"def rates(t, y, k):\n    return {rates}\n"


def scipy_solution(model, initial, k, times):
    function = model.rates.function.callable
    return solve_ivp(function, times[[0, -1]], initial, "LSODA", times, args=(k,), rtol=1e-12, atol=1e-18).y.T


@pytest.mark.parametrize(
    ("make", "order", "counts"), [(lambda _: DormandPrinceMethod(), 8, (6, 12)), (RadauMethod, 5, (16, 32))]
)
def test_the_order_of_each_method(tmp_path, make, order, counts):
    """y' = -y² (1 + cos t) has the solution 1 / (1 + t + sin t)."""
    model = model_of(tmp_path, returning("-y**2 * (1 + np.cos(t))"), [1], {"end": 2, "rtol": 1e-13})
    tile, lanes, errors = ensemble_of(model, [1]).tiles[0], np.array([0]), []
    method, rates = make(model), LaneRates(tile, 0.0)
    for count in counts:
        y, size = tile.fields.copy(), np.array([2 / count])
        for time in np.arange(count)[:, None] * size:
            step = TrialStep(rates, lanes, time, time + size, size, y, rates(lanes, time, y), None)
            y = method.attempt(step, Tolerance(model.study.time, model.parts, step, y, 0 * y)).fields
        errors.append(abs(y.item() - 1 / (3 + np.sin(2))))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rtol", [1e-5, 1e-9])
def test_the_error_follows_the_tolerance_in_a_forced_model_of_second_order(tmp_path, scheme, rtol):
    code = "def rates(x, p):\n    return -p['k']**2 * x\ndef forcing(t, x, p):\n    return [math.cos(t)]\n"
    model = model_of(tmp_path, code, [0], {"end": 4, "steps": 2, "scheme": scheme, "rtol": rtol}, initial_velocity=[0])
    _, times, found = solve(model, k := np.array([2.0, 3.0]))
    truth = (np.cos(times)[:, None] - np.cos(np.outer(times, k))) / (k**2 - 1)
    assert np.abs(found[:, 0, :, 0, 0] - truth).max() < 3 * rtol


def test_robertson_turns_stiff_by_itself(tmp_path):
    model = model_of(tmp_path, ROBERTSON, [1, 0, 0], {"end": 4e5}, {"times": [0.4 * 10**n for n in range(7)]})
    _, times, found = solve(model, [0.8, 1.2])
    assert model.calls < 20_000
    np.testing.assert_allclose(found[:, 0, 1, 0], scipy_solution(model, [1, 0, 0], 1.2, times), rtol=1e-7)


@pytest.mark.slow
def test_a_lane_depends_neither_on_the_others_nor_on_pauses_and_restarts(tmp_path):
    model = model_of(tmp_path, VAN_DER_POL, [2, 0], {"end": 90, "rtol": 1e-6, "breaks": [3.3]}, {"count": 4})
    ks = [0.1, 100, 3e3]
    _, times, together = solve(model, ks)
    assert own_scale_error(together[:, 0, 1, 0], scipy_solution(model, [2, 0], 100, times)) < 1e-4
    for lane, k in enumerate(ks):
        first, second = ensemble_of(model, [k]), ensemble_of(model, [k])
        for step in (1, 4, 37):
            first.advance_to(step)
        second.load(37, first.fields())
        for name, history in first.tiles[0].histories().items():
            second.tiles[0].histories()[name].write(history.read())
        second.advance_to(model.study.time.steps)
        assert np.array_equal(second.fields()[:, 0], together[-1, :, lane])


@pytest.mark.parametrize("unit", [1e-13, 1e9])
def test_each_state_is_followed_on_its_own_scale(tmp_path, unit):
    """The fast oscillator starts from zero, and the slow state would hide it under any common tolerance."""
    rates = f"-y[0] / 100, y[2], 900 * ({unit} - y[1])"
    _, times, found = solve(model_of(tmp_path, returning(rates), [1, 0, 0], {"end": 2, "steps": 2, "rtol": 1e-8}), [1])
    np.testing.assert_allclose(found[:, 0, 0, 0, 1] / unit, 1 - np.cos(30 * times), atol=1e-6)


def test_a_state_that_falls_by_decades_and_returns(tmp_path):
    model = model_of(tmp_path, returning("-8 * np.sin(t) * y"), [1], {"end": 2 * np.pi, "steps": 1, "rtol": 1e-8})
    assert solve(model, [1])[2][-1].item() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rates", "initial", "last"),
    [
        ("[1 if t > 0.512 else 0, y[0]]", [0, 0], 0.488**2 / 2),
        ("[max(t - 0.512, 0), y[0]]", [0, 0], 0.488**3 / 6),
        ("[t**0.5]", [0], 2 / 3),
        ("[-y[0], (3 * y[0] + 1) / 3 - y[0] - 1 / 3]", [1, 0], 0),
    ],
)
def test_states_that_start_from_nothing_or_are_only_round_off(tmp_path, scheme, rates, initial, last):
    model = model_of(tmp_path, returning(rates), initial, {"end": 1, "steps": 3, "scheme": scheme, "rtol": 1e-6})
    assert solve(model, [1])[2][-1, 0, 0, 0, -1] == pytest.approx(last, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("time", [{"scheme": scheme} for scheme in SCHEMES] + [{"step": 0.125}])
@pytest.mark.parametrize("test", ["0.3 <= t <= 0.3001", "0.3 < t < 0.3001"])
def test_no_step_crosses_a_break(tmp_path, time, test):
    model = model_of(tmp_path, returning(f"[1e4 if {test} else 0]"), [1], {"end": 1, "breaks": [0.3001, 0.3], **time})
    assert solve(model, [1])[2][-1].item() == pytest.approx(2, abs=1e-11)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rates", "sound", "cause"), [("k * y**2", 2, "t nears 0.25"), ("[-k * math.sqrt(y[0])]", 0.75**2, "ValueError")]
)
def test_a_lane_that_cannot_go_on_fails_alone(tmp_path, scheme, rates, sound, cause):
    model = model_of(tmp_path, returning(rates), [1], {"end": 1, "steps": 7, "scheme": scheme, "rtol": 1e-5})
    ensemble, _, found = solve(model, [4, 0.5])
    assert np.isnan(found[-1, 0, 0]) and found[-1, 0, 1].item() == pytest.approx(sound, rel=1e-5)
    assert cause in ensemble.fault(0).replace("0.24999", "0.25")
    assert [failure[:2] for failure in ensemble.take_failures()] == [(0, 2 if "nears" in cause else 4)]


@pytest.mark.slow
def test_a_lane_that_chatters_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr("dynsc_hpc.stepping.adaptive.lane_stepper._REVIEW", 200)
    ensemble, _, found = solve(model_of(tmp_path, returning("0.5 - k * np.sign(y)"), [1], {"end": 3}), [1, 0.1])
    assert "dry friction" in ensemble.fault(0) and found[-1, 0, 1].item() == pytest.approx(2.2)


@pytest.mark.mpi
def test_stiff_diffusion_on_mesh_parts(shared_tmp, team):
    time = {"end": 1, "steps": 2, "rtol": 1e-5}
    model = model_of(shared_tmp, HEAT, ["x < 0.3"], time, team=team)
    found, mine = solve(model, ks := [0.5, 3e4])[2][-1, 0, :, :, 0], model.region.part.nodes[: model.owned]
    model.close()
    truth = np.array([expm(k * LAPLACIAN) @ (np.arange(30) / 30 < 0.3) for k in ks])
    np.testing.assert_allclose(found, truth[:, mine], atol=1e-5)
    assert model.calls < 5000


@pytest.mark.slow
@pytest.mark.parametrize(("name", "end"), [("lorenz", 0.5), ("bar_impact", 0.1)])
def test_the_compiled_models_give_their_own_tangents(name, end):
    def final(**time):
        keys = {"time": {"end": end, **time}, "output": {"count": 1}, "learning": {}}
        model = model_in(load_study(INPUT / f"{name}.toml", keys))
        return solve(model, ParameterSpace.of(model.study, None).samples[:3])[2][-1]

    truth = final(scheme="rk4", steps=2000)
    for scheme in SCHEMES:
        np.testing.assert_allclose(final(scheme=scheme), truth, atol=1e-7 * np.abs(truth).max())
