"""A hint corrects a misspelling, and never leads to another model."""

import pytest
from studies import INPUT

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.study.load import load_study


def refusal(key, value):
    with pytest.raises(InputError) as caught:
        load_study(INPUT / "taylor_bar.toml", {f"model.{key}": value})
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "value", "listed"),
    [
        ("blocks.body.elastic_modulus", 1, "youngs_modulus"),
        ("blocks.body.tangent_modulus", 1, "hardening_modulus"),
        ("blocks.body.damping_ratio", 0.02, "stiffness_damping"),
        ("blocks.body.material", "plastic", "j2"),
        ("conditions.0.kind", "velocity", "prescribed_velocity"),
        ("loads", [{"kind": "force", "value": 1}], "nodal_force"),
    ],
)
def test_a_name_with_another_meaning_gets_the_whole_list(key, value, listed):
    assert listed in refusal(key, value).partition("Choose from:")[2]


@pytest.mark.parametrize(("written", "meant"), [("young_modulus", "youngs_modulus"), ("yeild_stress", "yield_stress")])
def test_a_misspelling_is_corrected(written, meant):
    assert refusal(f"blocks.body.{written}", 1).endswith(f"Did you mean '{meant}'?")


def test_a_set_of_another_number_is_no_misspelling_but_leads_a_long_list():
    known = [*(f"rim_{k}" for k in range(30)), "surface_1"]
    assert suggestion("surface_3", known).startswith("Choose from: surface_1, ")
