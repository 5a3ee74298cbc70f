"""When the semi-online algorithm fits, and when its samples move."""

import numpy as np
import pytest
from studies import error, gap, kept_terms, ode, run

import dynsc_hpc

# Heat in a rod. From t = 6 a source of w switches on at its far end, and w absorbs heat there.
ROD = """
def graph():
    nodes = np.arange(40)
    return nodes / 39, np.stack([nodes - 1, np.where(nodes < 39, nodes + 1, -1)], axis=1)

def rates(x, around, p):
    u, w = x
    return p["d"] * (around[0] - u).sum(axis=0) - p["k"] * u * w, 0 * w

def forcing(t, x, p):
    return 0, (p["x"] > 0.9) * max(t - 6, 0)
"""
RULES = {"rates": {}, "published": {"tol_abs": 1e-12, "tol_rel": 1e-12}}


def rod(folder, rule):
    learning = {"degree": 2, "every": 2, "max_snapshots": 20, "perturb": 0, **RULES[rule]}
    tables = {"model": {"type": "stencil", "graph": "model.py:graph"}, "learning": learning, "output": {"every": 20}}
    return ode(folder, ROD, {"d": [1, 2], "k": [0.5, 1]}, ["2 + cos(7 * x) + x^2", 0], 0.02, 500, samples=5, **tables)


@pytest.mark.mpi
@pytest.mark.parametrize("rule", RULES)
def test_a_term_that_appears_late_on_one_part_is_gained_by_all(shared_tmp, team, rule):
    study, parts = rod(shared_tmp, rule), {"mesh_parts": team.size}
    with pytest.raises(dynsc_hpc.Stopped):
        run(study, shared_tmp / "online", until=290, **parts)
    with dynsc_hpc.Result(shared_tmp / "online") as halfway:  # the samples are under way, behind the runs
        assert 5 < halfway["valid/dynamics_sc"][()].sum() < halfway["valid/collocation"][()].sum() < 20
    team.barrier()
    dynsc_hpc.restart(shared_tmp / "online", quiet=True, **parts)
    online = dynsc_hpc.Result(shared_tmp / "online")
    offline = run(study, shared_tmp / "offline", {"learning.algorithm": "offline"}, **parts)
    assert not online["trajectories/exact/state"][:, :, :30, 1].any()
    assert list(online["learning/steps"][:2]) == [40, 320]
    assert list(offline["learning/steps"]) == [500]
    assert kept_terms(online, 0)[0] == {"d0(x0)", "d1(x0)"}
    assert kept_terms(online)[0] == kept_terms(offline)[0] == {"d0(x0)", "d1(x0)", "x0 x1"}
    assert max(error(online)[-1], error(offline)[-1]) < 1e-11


def test_a_loose_tolerance_lets_the_late_term_pass(tmp_path):
    result = run(rod(tmp_path, "published"), tmp_path / "out", {"learning.tol_rel": 0.5})
    assert list(result["learning/steps"]) == [40]
    assert error(result)[-1] > 1e-2


def test_fitting_on_the_bar_stops_within_the_first_third(tmp_path):
    result = run("bar_impact", tmp_path, {"samples.count": 4})
    assert result["learning/steps"][-1] <= 20_000 / 3


@pytest.mark.parametrize("budget", [{"learning.max_snapshots": 7}, {"learning.max_bytes": 7 * 13 * 101 * 16}])
def test_a_tiny_budget_keeps_what_earlier_segments_taught(tmp_path, budget):
    result = run("bar_impact", tmp_path, {"samples.count": 8, "time.steps": 5000, **budget})
    assert result["learning/steps"][0] == 7 * 20
    assert error(result).max() < 1e-9


def test_samples_are_right_while_the_wave_has_not_reached_every_node(tmp_path):
    result = run("bar_impact", tmp_path, {"samples.count": 8, "time.steps": 900, "learning.every": 5})
    assert error(result).max() < 1e-11


def test_fits_grow_rare_when_more_data_does_not_help(tmp_path):
    code = "def rates(x, p):\n    return x[1], -p['g'] * np.sin(x[0])\n"
    study = ode(
        tmp_path,
        code,
        {"g": [0.9, 1.1]},
        [0.5, 0],
        0.01,
        6400,
        learning={"library": "monomial", "every": 5, "segment": 20},
    )
    online = run(study, tmp_path / "online")
    offline = run(study, tmp_path / "offline", {"learning.algorithm": "offline"})
    assert len(online["learning/steps"]) <= 9  # of 64 segments
    name = "trajectories/dynamics_sc/state"
    assert gap(online[name], offline[name]) < 1e-12
    assert np.array_equal(online["surrogate/starts"], [0])
