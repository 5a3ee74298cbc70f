"""The von Mises stress at the elements' corners, which sees the surface of a body in bending."""

import numpy as np
import pytest
from box_meshes import KINDS, SIDES, box
from solid_cases import ELASTIC, NU, PLASTIC, STATIC, E, crooked, hold, solid
from studies import gap, run

import dynsc_hpc
from dynsc_hpc.mesh.element_types import element_named

BOTH = {name: {"field": name} for name in ("corner_von_mises", "von_mises")}
BLOCKS = {"elastic": {**ELASTIC, "material": "linear"}, "with a history": PLASTIC}


@pytest.mark.parametrize("kind", KINDS)
def test_a_linear_field_is_extrapolated_exactly(kind):
    element = element_named(kind)
    slope = np.array([1.0, -2, 3]) * (element.point_count > 1)
    found = element.extrapolation @ (5 + element.quadrature.points @ slope)
    assert found == pytest.approx(5 + element.natural_nodes[: element.corner_count] @ slope)


@pytest.mark.mpi
@pytest.mark.parametrize(("kind", "block"), [("tet10", "elastic"), ("hex20", "with a history")])
def test_pure_bending_gives_beam_theorys_surface_stress(shared_tmp, team, kind, block):
    """A beam of depth 1 is bent to the curvature 1e-5 about y."""
    motion = {"x": "x * (z - 0.5)", "y": f"-{NU} * y * (z - 0.5)", "z": f"-(x^2 + {NU} * ((z - 0.5)^2 - y^2)) / 2"}
    conditions = [hold(side, axis, f"1e-5 * ({value})") for side in SIDES[:2] for axis, value in motion.items()]
    study = solid(shared_tmp, crooked(kind, (3, 1, 2), (3, 1, 1)), BLOCKS[block], STATIC, conditions, quantities=BOTH)
    with run(study, shared_tmp / "out", mesh_parts=team.size) as result:
        corner, mean = (result[f"quantities/{name}/exact"][-1, 0] / (E * 1e-5 / 2) for name in BOTH)
    assert corner == pytest.approx(1, rel=0.02) and mean < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("block", BLOCKS)
def test_reduced_samples_give_it_at_saved_times_and_at_every_step(tmp_path, block):
    loads = [{"kind": "pressure", "sideset": "zmax", "value": "p", "amplitude": [[0, 0], [1, 1], [2, 0]]}]
    quantities = {str(peak): {"field": "corner_von_mises", "peak": peak} for peak in (True, "every-step")}
    tables = {"parameters": {"p": {"uniform": [0.015, 0.02]}}, "samples": {"count": 3, "exact": "all"}}
    tables |= {"learning": {"library": "reduced"}, "accuracy": {"max_exact": 0}, "quantities": quantities}
    tables["output"] = {"times": [0.3, 0.6]}
    study = solid(
        tmp_path, box("mixed", (4, 1, 2), (3, 1, 1)), BLOCKS[block], {"end": 3}, [hold("xmin")], loads, **tables
    )
    with run(study, tmp_path / "out") as result:
        saved, followed = (result[f"quantities/{name}/exact"][-1] for name in quantities)
        assert (followed > 1.05 * saved).all()
        for name in quantities:
            assert gap(result[f"quantities/{name}/dynamics_sc"], result[f"quantities/{name}/exact"]) < 0.01


def test_with_a_history_it_cannot_be_asked_for_later(tmp_path):
    run(solid(tmp_path, box("hex8", (1, 1, 1)), PLASTIC, {"end": 0.1}), tmp_path / "out").close()
    with pytest.raises(dynsc_hpc.InputError, match="the corner_von_mises was not saved"):
        dynsc_hpc.quantities(tmp_path / "out", {"quantities.s": BOTH["corner_von_mises"]})
