"""The materials at one point, against closed forms."""

import numpy as np
import pytest
from box_meshes import box
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation
from solid_cases import BULK, ELASTIC, PLASTIC, SHEAR, STATIC, SYMMETRY, Run, hold, solid
from studies import gap

import dynsc_hpc
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.models.batch import Batch
from dynsc_hpc.registry import MATERIALS
from dynsc_hpc.solids.blocks import Block
from dynsc_hpc.solids.element_fields import principal_values, von_mises
from dynsc_hpc.solids.point_stress import GROUP, point_kernel

CURVE = [[0, 0.5], [0.05, 0.9], [0.2, 1.2], [0.3, 1.1]]
TABULATED = {**ELASTIC, "material": "j2", "hardening": CURVE}
VOIGT = [0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]
TURN = Rotation.from_rotvec([0.9, 0.3, -1.1]).as_matrix()


def follow(keys, path):
    """The Cauchy stress and the plastic strain at each deformation gradient of a path."""
    keys = {"material": "neohookean", **keys}
    block = Block("1", MATERIALS.find(keys["material"]).Config.model_validate(keys), "full")
    history, trial = np.zeros((2, GROUP, len(block.material.history), VECTOR))
    gradient, out, found = np.zeros((GROUP, 9, VECTOR)), np.zeros((GROUP, 9, VECTOR)), []
    arrays = {"gradient": gradient, "rate": gradient, "weights": np.ones(GROUP), "history": history, "trial": trial}
    arrays["constants"] = block.constants(Batch((), np.zeros((VECTOR, 0))))
    for f in path:
        gradient[...] = (f - np.eye(3)).reshape(9, 1)
        for output in ("force", "cauchy"):
            point_kernel(block.law(), VECTOR, output)(0, 1, out=out, **arrays)
        history[...] = trial
        found.append(out[-1, :7, -1].copy())
    return np.array(found)[:, :6], np.array(found)[:, 6]


def shear(amount):
    return np.eye(3) + amount * np.outer([1, 0, 0], [0, 1, 0])


def test_each_elastic_material_has_its_own_stress():
    f, one = np.eye(3) + 0.2 * np.random.default_rng(3).standard_normal((3, 3)), np.eye(3)
    j, left, small = np.linalg.det(f), f @ f.T, (f + f.T) / 2 - one
    neohookean = BULK / 2 * (j - 1 / j) * one + SHEAR * j ** (-5 / 3) * (left - np.trace(left) / 3 * one)
    hooke = 2 * SHEAR * small + (BULK - 2 * SHEAR / 3) * np.trace(small) * one
    assert gap(follow(ELASTIC, [f])[0][0], neohookean[VOIGT]) < 1e-13
    assert gap(follow({**ELASTIC, "material": "elastic"}, [f])[0][0], hooke[VOIGT]) < 1e-13
    assert gap(follow({**ELASTIC, "material": "linear"}, [-f])[0][0], (-hooke - 6 * BULK * one)[VOIGT]) < 1e-13
    assert gap(follow({**PLASTIC, "yield_stress": 1e6}, [f])[0][0], neohookean[VOIGT]) < 1e-13


def test_j2_in_simple_shear():
    """Past yield, √3 τ = Y + H α, and the shear is τ/G + √3 α."""
    amounts = np.linspace(0, 0.5, 501)
    stress, plastic = follow(PLASTIC, map(shear, amounts))
    flow = np.maximum(np.sqrt(3) * SHEAR * amounts - 0.5, 0) / (3 * SHEAR + 4)
    assert gap(plastic, flow) < 1e-3
    assert gap(stress[:, 3], SHEAR * (amounts - np.sqrt(3) * flow)) < 1e-3


@pytest.mark.parametrize("block", [PLASTIC, TABULATED], ids=["linear", "tabulated"])
def test_j2_in_tension_and_unloading(tmp_path, block):
    """The Kirchhoff stress follows the hardening curve, and the logarithmic strain is its elastic part plus α."""
    pull = hold("xmax", "x", 1, amplitude=[[0, 0], [1, 0.6], [1.01, 0.5994]])
    time = {"scheme": "quasistatic", "step": 0.005, "steps": 202}
    run = Run(
        solid(
            tmp_path,
            box("hex8", (1, 1, 1)),
            {**block, "youngs_modulus": 2000},
            time,
            [*SYMMETRY, pull],
            output={"every": 10},
        )
    )
    stretches = 1 + run.u.max(axis=1) + run.u.min(axis=1)
    kirchhoff, plastic = run["stress"][:, 0] * stretches.prod(axis=1), run["plastic_strain"]
    curve = CURVE if "hardening" in block else [[0, 0.5], [1, 4.5]]

    def strength(strain):
        return np.interp(strain, *np.transpose(curve))

    flow = np.array([brentq(lambda a, s=s: a + strength(a) / 2000 - np.log(s), 0, 1) for s in stretches[1:-1, 0]])
    assert gap(plastic[1:-1], flow) < 3e-3
    assert gap(kirchhoff[1:-1], strength(plastic[1:-1])) < 1e-8
    assert plastic[-1] == plastic[-2]
    assert kirchhoff[-2] - kirchhoff[-1] == pytest.approx(2000 * np.log(1.6 / 1.5994), rel=0.02)
    assert run.imbalance() < 5e-3


def test_a_rigid_rotation_adds_no_stress_and_no_flow():
    assert np.abs(follow(PLASTIC, [TURN])[0]).max() < 1e-12
    stress, plastic = follow(PLASTIC, [shear(0.1), shear(0.3), TURN @ shear(0.3)])
    tensor = stress[1][[[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
    assert gap(stress[2], (TURN @ tensor @ TURN.T)[VOIGT]) < 1e-12
    assert plastic[2] == plastic[1] > 0.1


def test_principal_and_von_mises_stresses():
    tensors = np.random.default_rng(4).normal(size=(50, 3, 3))
    tensors = np.concatenate([tensors + tensors.swapaxes(1, 2), [np.eye(3), np.diag([2.0, 0, 0]), np.zeros((3, 3))]])
    values, stress = np.linalg.eigvalsh(tensors)[:, ::-1], tensors[:, *VOIGT]
    assert gap(principal_values(stress), values) < 1e-7
    assert gap(von_mises(stress)[:, 0], np.sqrt(((values - np.roll(values, 1, axis=1)) ** 2).sum(axis=1) / 2)) < 1e-13


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"density": 1, "youngs_modulus": 1}, r"poissons_ratio: this key is needed"),
        ({**ELASTIC, "bulk_modulus": 1}, r"youngs_modulus: bulk_modulus is given too"),
        ({"density": 1, "young_modulus": 1}, r"Did you mean 'youngs_modulus'"),
        ({**ELASTIC, "poissons_ratio": 0.5}, r"below 0.5"),
        ({**ELASTIC, "poissons_ratio": "a"}, r"poissons_ratio: must lie between -1 and 0.5, but is 0.6 at a = 0.6"),
        ({**ELASTIC, "yield_stress": 1}, r"yield_stress: .*material = \"j2\""),
        ({**ELASTIC, "material": "j3"}, r"material: .*not a choice"),
        ({**TABULATED, "hardening": [[250, 0], [450, 0.1]]}, r"a plastic strain and a stress"),
        ({**TABULATED, "hardening": [[0, 1], [0, 2]]}, r"the rise in strain after point 0: must be positive"),
        ({**PLASTIC, "hardening": CURVE}, r"it replaces yield_stress"),
        ({**ELASTIC, "damping": "a - 0.5"}, r"damping: must not be negative"),
    ],
)
def test_a_bad_constant_is_refused_by_its_key(tmp_path, block, message):
    uncertain = {"a": {"uniform": [0.2, 0.6]}} if {"a", "a - 0.5"} & set(map(str, block.values())) else {}
    with pytest.raises(dynsc_hpc.InputError, match=rf"study.toml: model.blocks.default.*{message}"):
        dynsc_hpc.check(solid(tmp_path, box("hex8", (1, 1, 1)), block, STATIC, SYMMETRY, parameters=uncertain))


def test_first_order_tetrahedra_that_yield_get_a_warning(tmp_path, caplog):
    dynsc_hpc.check(solid(tmp_path, box("tet4", (1, 1, 1)), PLASTIC, STATIC, SYMMETRY))
    assert "TET4 elements lock" in caplog.text
