"""Peaks that are followed at every step, against exact runs that save every step."""

import numpy as np
import pytest
from reduced_cases import ALONE, J2, cantilever
from studies import gap, ode, run

import dynsc_hpc

pytestmark = pytest.mark.slow

_TIME = {"step": 0.2, "steps": 300}
_QUANTITIES = {
    "stress": {"field": "von_mises"},
    "tip": {"field": "displacement", "component": "y", "point": [4, 1, 0.8]},
    "speed": {"field": "velocity"},
    "squeeze": {"field": "strain", "component": "xx", "reduce": "min"},
    "mean": {"field": "displacement", "component": "y", "reduce": "mean"},
    "mean_stress": {"field": "stress", "reduce": "mean", "nodeset": "xmin"},
}


def _keys(peak, saved):
    quantities = {f"quantities.{name}": each | {"peak": peak} for name, each in _QUANTITIES.items()}
    return ALONE | quantities | {"output.count": saved, "samples.count": 3, "samples.exact": 3}


def test_a_solids_peaks_between_the_saved_times_are_found(shared_tmp):
    study = cantilever(shared_tmp, blocks=[J2, {"material": "linear"}], time=_TIME)
    with run(study, shared_tmp / "all", _keys(True, 300) | {"learning.library": "none"}) as dense:
        truths = {name: dense[f"quantities/{name}/exact"][::300] for name in _QUANTITIES}
    with run(study, shared_tmp / "one", _keys("every-step", 1)) as result:
        for name, truth in truths.items():
            assert gap(result[f"quantities/{name}/exact"], truth) < (5e-3 if name == "speed" else 1e-9), name
            assert gap(result[f"quantities/{name}/dynamics_sc"], truth) < 0.02, name
            assert result[f"quantities/{name}/estimate"][()].max() < 0.02, name
        at_the_end = result["trajectories/exact/displacement"][-1, :, :, 1].max(axis=1)
        assert np.all(at_the_end < 0.96 * truths["tip"][-1])  # the saved times alone miss it


def test_the_elastic_surrogate_follows_them_and_leaves_its_series(shared_tmp):
    kick = {"kind": "initial_velocity", "where": "x > 3", "components": "x", "value": "1e-4 * a"}
    held = {"kind": "prescribed_velocity", "sideset": "xmin", "components": "xyz", "value": 0}
    study = cantilever(shared_tmp, time={"step": 0.02, "steps": 400}, conditions=[held, kick], loads=[])
    with run(study, shared_tmp / "out", _keys("every-step", 1) | {"learning.library": "elastic"}) as result:
        for name in ("stress", "squeeze"):
            assert gap(result[f"quantities/{name}/dynamics_sc"], result[f"quantities/{name}/exact"]) < 5e-3


def test_an_oscillators_amplitude_is_found(shared_tmp):
    code = "def rates(x, p):\n    return [x[1], -p['w'] ** 2 * x[0]]\n"
    top = {"top": {"field": "state", "component": 0, "peak": "every-step"}}
    study = ode(shared_tmp, code, {"w": [0.9, 1.1]}, [0, 1], 0.01, 300, output={"count": 1}, quantities=top)
    with run(study, shared_tmp / "out") as result:
        for method in ("exact", "dynamics_sc"):
            found = result[f"quantities/top/{method}"][-1]
            np.testing.assert_allclose(found, 1 / result["parameters/samples"][:, 0], rtol=1e-3)


def test_new_samples_follow_only_what_the_runs_followed(shared_tmp):
    source, peak = shared_tmp / "out", {"field": "von_mises", "peak": "every-step"}
    with run(cantilever(shared_tmp, time=_TIME), source, ALONE | {"quantities.stress": peak}) as result:
        first = result["quantities/stress/dynamics_sc"][()]
    dynsc_hpc.sample(source, shared_tmp / "again", {"quantities.stress.limit": 0.01}, quiet=True)
    with dynsc_hpc.Result(shared_tmp / "again") as again:
        assert gap(again["quantities/stress/dynamics_sc"], first) < 1e-12
    with pytest.raises(dynsc_hpc.InputError, match="did not follow"):
        dynsc_hpc.sample(source, shared_tmp / "new", {"quantities.stress.reduce": "mean"}, quiet=True)
    with pytest.raises(dynsc_hpc.InputError, match="did not follow"):
        dynsc_hpc.quantities(source, {"quantities.other": peak}, quiet=True)
    with pytest.raises(dynsc_hpc.InputError, match="a reaction is known only at the saved times"):
        run(shared_tmp / "study.toml", shared_tmp / "no", {"quantities.force": peak | {"field": "reaction"}})
