"""Sobol indices of whole runs, against their closed forms."""

import numpy as np
import pytest
import questions
import studies

import dynsc_hpc

# With y = exp(-t), the state x is its rate's factor times 1 - y.
CODE = "def rates(x, p):\n    return [({}) * x[1], -x[1]]\n"
MODELS = {
    "additive": ("p['a'] + 2 * p['b'] + 3 * p['c']", np.array([1, 4, 9]) / 14, np.array([1, 4, 9]) / 14),
    # On [-1, 1], the variances of a, 3·a·b and c are 1/3, 1 and 1/3.
    "interaction": ("p['a'] + 3 * p['a'] * p['b'] + p['c']", [0.2, 0, 0.2], [0.8, 0.6, 0.2]),
}


@pytest.mark.parametrize("model", MODELS)
def test_indices_from_4096_samples(tmp_path, model):
    factor, first, total = MODELS[model]
    ranges = {"a": [-1, 1], "b": [-1, 1], "fixed": [2, 2], "c": [-1, 1]}
    study = studies.ode(tmp_path, CODE.format(factor), ranges, [0.0, 1.0], 0.01, 100, output={"every": 50})
    keys = {"samples": {"count": 4096}, "grid.level": 2, "analysis.sobol": True, "learning.degree": 1}
    keys |= {"quantities.x": {"field": "state", "component": 0}, "quantities.y": {"field": "state", "component": 1}}
    with studies.run(study, tmp_path / "out", keys) as result:
        for kind, expected in {"first": first, "total": total}.items():
            field = result[f"sobol/state/{kind}"][:, :, 0]
            assert np.abs(field[1:, [0, 1, 3], 0] - expected).max() < 0.02
            assert not field[0].any() and not field[:, 2].any() and not field[:, :, 1].any()
            assert result[f"quantities/x/sobol/{kind}"][()] == pytest.approx(field[:, :, 0], abs=1e-9)
            assert not result[f"quantities/y/sobol/{kind}"][()].any()


def test_indices_are_zero_at_clamped_nodes(tmp_path):
    keys = {"analysis.sobol": True, "analysis.sobol_samples": 8, "quantities.held": {"field": "velocity", "nodeset": 1}}
    keys["quantities.glass"] = {"field": "von_mises", "block": 2, "peak": True}
    with studies.run("notch_impact", tmp_path, questions.SHORT_NOTCH | keys) as result:
        clamped = result["mesh/node_sets/1"][()]
        for name, indices in questions.arrays(result, "sobol").items():
            assert np.isfinite(indices).all() and indices.any() and not indices[:, :, clamped].any(), name
        assert not result["quantities/held/sobol/total"][()].any()
        assert result["quantities/glass/sobol/total"][-1].argmax() == 1  # the glass's shear modulus


def test_correlated_parameters_are_refused(tmp_path):
    with pytest.raises(dynsc_hpc.InputError, match="independent"):
        studies.run("bar_impact", tmp_path, {"analysis.sobol": True, "samples.correlation": [[1, 0.5], [0.5, 1]]})
