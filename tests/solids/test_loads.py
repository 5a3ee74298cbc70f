"""Loads, damping, walls, reactions and energies, against closed forms."""

import numpy as np
import pytest
from box_meshes import box
from scipy.optimize import brentq
from solid_cases import BULK, ELASTIC, PLASTIC, STATIC, SYMMETRY, E, Run, crooked, exact, hold, launch, solid
from studies import gap

import dynsc_hpc

CUBE, BAR = box("hex8", (1, 1, 1)), box("hex8", (40, 1, 1), (10, 0.25, 0.25))
ROD = {**ELASTIC, "poissons_ratio": 0}  # its waves run at 10
REACTION = {"quantities": {"r": {"field": "reaction"}}}
WALL = {"walls": [{"point": [0, 0, 0], "normal": [2, 0, 0]}]}


def test_a_pressure_follows_its_faces(tmp_path):
    """On all sides of a neo-Hookean body, p = −(K/2)(J − 1/J)."""
    loads = [{"kind": "pressure", "sideset": side, "value": "40 * t"} for side in ("xmax", "ymax", "zmax")]
    run = Run(solid(tmp_path, crooked("tet10", (1, 1, 1)), ELASTIC, STATIC, SYMMETRY, loads))
    volume = brentq(lambda j: BULK / 2 * (j - 1 / j) + 40, 0.1, 1)
    assert gap(run.u[-1], run.points * (np.cbrt(volume) - 1)) < 1e-9


@pytest.mark.parametrize("scheme", ["verlet", "rk4", "newmark"])
def test_a_damped_body_falls_toward_its_terminal_speed(tmp_path, scheme):
    loads = [{"kind": "gravity", "components": "z", "value": -3}]
    run = Run(
        solid(
            tmp_path,
            box("tet10", (1, 1, 1)),
            {**ELASTIC, "damping": 2},
            {"scheme": scheme, "end": 1, "steps": 100},
            (),
            loads,
        )
    )
    assert gap(run.v[:, :, 2], np.outer(-1.5 * (1 - np.exp(-2 * run.times)), np.ones(len(run.points)))) < 1e-4
    assert run["energy/external"][-1] == pytest.approx(-2 * 3 * run.u[-1, 0, 2], rel=1e-9)
    assert run.imbalance() < 1e-3


@pytest.mark.parametrize("scheme", ["verlet", "newmark"])
def test_rayleigh_damping_gives_a_mode_its_damping_ratio(tmp_path, scheme):
    block, frequency = {**ROD, "damping": 0.05, "stiffness_damping": 0.01}, np.pi / 2
    time = {"scheme": scheme, "end": 4} | ({"step": 0.02} if scheme == "newmark" else {})
    run = Run(solid(tmp_path, BAR, block, time, [hold("xmin"), launch("x", "1e-5 * sin(pi * x / 20)")]))
    decay = (0.05 + 0.01 * frequency**2) / 2
    damped = np.sqrt(frequency**2 - decay**2)
    tip = 1e-5 / damped * np.exp(-decay * run.times) * np.sin(damped * run.times)
    assert gap(run.u[:, run.points[:, 0].argmax(), 0], tip) < 2e-3
    assert run.imbalance() < 1e-3


def test_stiffness_damping_leaves_a_spinning_body_alone(tmp_path):
    spin = [launch("x", "-0.1 * (y - 0.5)"), launch("y", "0.1 * (x - 0.5)")]
    run = Run(solid(tmp_path, CUBE, {**ELASTIC, "stiffness_damping": 0.02}, {"end": 20}, spin))
    assert run["energy/kinetic"][-1] == pytest.approx(run["energy/kinetic"][0], rel=1e-3)


def test_a_step_that_stiffness_damping_makes_unstable_is_refused(tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match=r"time.step: 0.02 is above the stable step.*stiffness_damping"):
        dynsc_hpc.check(solid(tmp_path, BAR, {**ROD, "stiffness_damping": 0.1}, {"step": 0.02, "steps": 1}))


def test_an_amplitude_from_a_file_gives_its_impulse(tmp_path):
    (tmp_path / "pulse.csv").write_text("Time [s];Factor\r\n0,1;0\r\n0,3;2\r\n0,5;1\r\n")
    loads = [{"kind": "traction", "where": "x == 1", "components": "y", "value": 1e-4, "amplitude": "pulse.csv"}]
    run = Run(solid(tmp_path, CUBE, ELASTIC, {"step": 0.01, "steps": 100}, (), loads))
    assert run.mass @ run.v[-1, :, 1] == pytest.approx(1e-4 * (0.2 + 0.3 + 0.5), rel=1e-10)


def test_an_amplitude_may_hold_parameters(tmp_path):
    loads = [{"kind": "gravity", "components": "x", "value": 1, "amplitude": [[0, 1], ["a", 0]]}]
    study = solid(
        tmp_path, CUBE, ELASTIC, {"step": 0.01, "steps": 100}, (), loads, parameters={"a": {"uniform": [0.2, 0.6]}}
    )
    with exact(study, runs=3) as ensemble:
        ensemble.advance_to(100)
        assert ensemble.fields()[1, :, 0, 0] == pytest.approx(ensemble.batch.points[:3, 0] / 2, rel=1e-10)


def test_the_reactions_carry_the_weight(tmp_path):
    loads = [{"kind": "gravity", "components": "z", "value": -1e-3}]
    run = Run(solid(tmp_path, crooked("mixed", (2, 2, 1)), ELASTIC, STATIC, [hold("zmin")], loads, **REACTION))
    assert run.reaction[-1].sum(axis=0) == pytest.approx([0, 0, 8e-3], abs=1e-11)
    assert not run.reaction[-1, run.points[:, 2] > 0].any()
    assert run.imbalance() < 1e-4


@pytest.mark.parametrize("scheme", ["verlet", "newmark"])
def test_a_support_that_shakes_a_bar_does_work_on_it(tmp_path, scheme):
    """Until the wave is back, the support feels ρ c A times its own velocity.

    Verlet gives a whole step the velocity at its end, and so leads by half a step.
    """
    shake = hold("xmin", "x", "1e-4 * sin(2 * t)^2", "prescribed_velocity")
    run = Run(solid(tmp_path, BAR, ROD, {"scheme": scheme, "step": 0.02, "steps": 80}, [shake], **REACTION))
    times = run.times[1:] + (0.01 if scheme == "verlet" else 0)
    assert gap(run.reaction[:, :, 0].sum(axis=1)[1:], 20 / 16 * 1e-4 * np.sin(2 * times) ** 2) < 1e-2
    assert run.imbalance() < 5e-3


def test_newmark_follows_a_prescribed_velocity_to_second_order(tmp_path):
    study = solid(tmp_path, CUBE, ELASTIC, STATIC, [hold("xmin", "x", "1e-3 * cos(t)", "prescribed_velocity")])
    ends = [Run(study, {"time.scheme": "newmark", "time.step": 1 / n, "time.steps": n}).u[-1, 0, 0] for n in (5, 10)]
    errors = np.abs(np.array(ends) - 1e-3 * np.sin(1))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("scheme", ["verlet", "newmark"])
def test_an_elastic_bar_rebounds_from_a_wall(tmp_path, scheme):
    """It touches for 2L/c, with the force ρ c A v, and leaves at the speed at which it came.

    The wall takes the energy of the end's nodes, 1/80 of all, and some more stays behind as vibration.
    """
    model = {"walls": [{"point": [-1e-4, 0, 0], "normal": [2, 0, 0]}]}
    time, saved = {"scheme": scheme, "step": 0.02, "steps": 150}, {"output": {"every": 1}, **REACTION}
    run = Run(solid(tmp_path, BAR, ROD, time, [launch("x", -1e-3)], model=model, **saved))
    force = run.reaction[:, :, 0].sum(axis=1)
    assert (run.points + run.u)[:, :, 0].min() > -1.0001e-4
    assert np.ptp(run.times[force > 0]) == pytest.approx(2, abs=0.1)
    assert force[(run.times > 0.5) & (run.times < 1.8)].mean() == pytest.approx(20 / 16 * 1e-3, rel=0.02)
    assert run.mass @ run.v[-1, :, 0] / run.mass.sum() == pytest.approx(0.98e-3, rel=0.02)
    assert run.imbalance() < 1e-2


def test_a_wall_takes_no_momentum_along_itself(tmp_path):
    model = {"walls": [{"point": [0, 0, -0.01], "normal": [0, 1, 1]}]}
    run = Run(solid(tmp_path, box("hex8", (2, 2, 2)), PLASTIC, {"end": 3}, [launch("z", -0.1)], model=model))
    momentum = np.einsum("n,tni->ti", run.mass, run.v)
    assert gap(momentum @ [0, 1, -1], np.full(len(momentum), 1.6)) < 1e-12
    assert momentum[-1, 1] > 0.3
    assert run.imbalance() < 1e-2


def test_a_block_is_pressed_against_a_wall_in_equilibrium(tmp_path):
    conditions = [*SYMMETRY[1:], hold("xmax", "x", "-2e-4 * t")]
    model = {"walls": [{"point": [-1e-4, 0, 0], "normal": [1, 0, 0]}]}
    run = Run(solid(tmp_path, CUBE, ELASTIC, {**STATIC, "step": 0.25, "steps": 4}, conditions, model=model, **REACTION))
    on_the_wall = run.reaction[:, run.points[:, 0] == 0, 0].sum(axis=1)
    assert on_the_wall == pytest.approx(E * np.maximum(2e-4 * run.times - 1e-4, 0), rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model.loads": [{"kind": "pressure", "where": "z > 2", "value": 1}]}, r"loads.0.where: .*z from 0 to 1"),
        (
            {"model.loads": [{"kind": "pressure", "sideset": "top", "value": 1}]},
            r"loads.0.sideset: .*no side set 'top'",
        ),
        (
            {"model.loads": [{"kind": "pressure", "sideset": 1, "value": 1, "components": "x"}]},
            r"components: 'pressure' does not take",
        ),
        ({"model.loads": [{"kind": "traction", "block": 1, "value": 1, "components": "x"}]}, r"takes no block"),
        ({"model.loads": [{"kind": "presure", "sideset": 1, "value": 1}]}, r"Did you mean 'pressure'"),
        ({"model.conditions": [hold("x > t")]}, r"where: .*not 't'"),
        ({"model.conditions": [hold("x > 5")]}, r"conditions.0.where: .*act on nothing"),
        ({"model.conditions": [hold("xmin", amplitude=[[1, 0], [0, 1]])]}, r"must rise, but 0 follows 1"),
        ({"model.conditions": [hold("xmin", amplitude=[0, 1])]}, r"expected pairs"),
        ({"model.walls": [{"point": [0, 0, 0], "normal": [-1, 0, 0]}]}, r"walls.0: the body starts 1 behind"),
        ({"model.walls": WALL["walls"], "time.scheme": "rk4"}, r"'rk4' cannot step a body against a wall"),
        ({"quantities.p.field": "plastic_strain"}, r"quantities.p.field: no block can yield"),
    ],
)
def test_a_bad_load_is_refused_by_its_key(tmp_path, keys, message):
    with pytest.raises(dynsc_hpc.InputError, match=rf"study.toml: .*{message}"):
        dynsc_hpc.check(solid(tmp_path, CUBE, ELASTIC, {"end": 1}), keys)
