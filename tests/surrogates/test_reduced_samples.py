"""Reduced samples against exact runs of the mesh, off the grid and with no correction."""

import pytest
from reduced_cases import ALONE, CLAMP, J2, PULSE, PUSH, cantilever, worst_error
from studies import run

pytestmark = pytest.mark.slow


def _driven(kind, value, components="y", sideset="xmin"):
    return {"kind": f"prescribed_{kind}", "sideset": sideset, "components": components, "value": value}


def _pressure(value, **keys):
    return [{"kind": "pressure", "sideset": "ymin", "value": value, **keys}]


_FINE = {"step": 0.08, "steps": 1500}
_NEWMARK = {"scheme": "newmark", "step": 4.0, "steps": 30}
_STATIC = {"scheme": "quasistatic", "step": 1.0, "steps": 20}
_ANGLE = "0.3 * a * (1 - cos(t / 15))"
_TWIST = [
    _driven("displacement", f"y * (cos({_ANGLE}) - 1) - z * sin({_ANGLE})", "y", "xmax"),
    _driven("displacement", f"y * sin({_ANGLE}) + z * (cos({_ANGLE}) - 1)", "z", "xmax"),
]
_SPIN = {"kind": "initial_velocity", "where": "x > -1", "components": "y", "value": "0.004 * a * x"}
_TWO_DENSITIES = [{"density": "a"}, {"density": "2 - a", "material": "linear"}]
CASES = {
    "a wide swing": {},
    "tet10": {"kind": "tet10", "counts": (2, 1, 1), "time": _FINE},
    "hexahedra and wedges": {"kind": "mixed"},
    "damping": {"block": {"damping": "0.01 * a", "stiffness_damping": 0.1}, "time": _FINE},
    "two densities and a shaken clamp": {
        "blocks": _TWO_DENSITIES,
        "conditions": [CLAMP, _driven("velocity", f"0.01 * {PULSE}")],
        "loads": [{"kind": "gravity", "components": "z", "value": -1e-4}],
    },
    "a twisted end": {"conditions": [CLAMP, *_TWIST], "loads": []},
    "a free spin": {"conditions": [_SPIN], "loads": []},
    "a pressure that follows": {"loads": _pressure("3e-3 * a", amplitude=[[0, 0], ["10 * E", 1], [30, 0.3]])},
    "a moving pressure": {"loads": _pressure("5e-3 * a * exp(-(x - t / 10)**2)")},
    "a moving force and a wave on the clamp": {
        "loads": [PUSH | {"value": "3e-3 * a * exp(-(x - t / 10)**2)"}],
        "conditions": [CLAMP, _driven("velocity", "2e-3 * sin(y - t / 9)", "x")],
    },
    "linear and damped": {"block": {"material": "linear", "poissons_ratio": "0.3 * a", "damping": 0.01}},
    "plasticity": {"block": J2},
    "plasticity in full integration": {"block": J2, "formulation": "full"},
    "newmark": {
        "time": _NEWMARK,
        "block": {"damping": 0.01},
        "conditions": [CLAMP, _driven("velocity", f"0.01 * {PULSE}")],
    },
    "an equilibrium that yields and unloads": {"time": _STATIC, "block": J2, "loads": _pressure(f"1e-3 * {PULSE}")},
    "an equilibrium that is twisted": {"time": _STATIC, "conditions": [CLAMP, *_TWIST], "loads": []},
    "a linear pull": {
        "time": _STATIC,
        "block": {"material": "linear"},
        "conditions": [CLAMP, _driven("displacement", "0.01 * a * t", "x", "xmax")],
        "loads": [],
    },
}


@pytest.mark.parametrize("case", CASES)
def test_samples_follow_the_exact_runs(case, shared_tmp):
    with run(cantilever(shared_tmp, **CASES[case]), shared_tmp / "out", ALONE) as result:
        assert not result.failed.any() and not result["extrapolated"][()].any()
        assert worst_error(result) < 5e-3
        if "block" in CASES[case] and "yield_stress" in CASES[case]["block"]:
            assert result["trajectories/exact/plastic_strain"][()].max() > 3e-3
            for field in ("plastic_strain", "stress"):
                assert (error := worst_error(result, field)) < 3e-2
                assert 1 / 5 < result[f"estimates/{field}"][()].max() / error < 5
