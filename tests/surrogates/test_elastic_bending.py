"""The elastic fit on a body that bends."""

import numpy as np
import pytest
from reduced_cases import PUSH, cantilever
from studies import run


@pytest.mark.slow
@pytest.mark.parametrize("load", ["3e-4", "3e-3"])
def test_its_moduli_are_the_materials_and_no_sample_grows(shared_tmp, load):
    study = cantilever(shared_tmp, counts=(8, 2, 1), loads=[PUSH | {"value": PUSH["value"].replace("3e-3", load)}])
    keys = {"learning.library": "elastic", "learning.correction": False, "accuracy.max_exact": 0}
    with run(study, shared_tmp / "out", keys) as result:
        at_the_centre = result["surrogate/coefficients"][:, 0].reshape(-1, 2)
        np.testing.assert_allclose(at_the_centre / [1 / 1.2, 1 / 2.6], 1, rtol=0.02)
        sizes = [np.abs(result[f"trajectories/{each}/displacement"][:, :4]).max() for each in ("dynamics_sc", "exact")]
        assert "those of the study's materials at rest" in result.lines("learning/equations")[-1]
        assert not result.failed.any() and sizes[0] < 1.3 * sizes[1]
