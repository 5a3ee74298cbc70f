import contextlib
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from box_meshes import box
from hypothesis import given, settings
from hypothesis import strategies as st

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import ExodusResult, read_mesh
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.study.decks.nimblesm_writer import render_deck, write_deck_mesh
from dynsc_hpc.study.load import differences, load_study, parse_study

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
DECK = """\
# a plate
genesis input file: plate.g
initial time: 1.0
final time: 3.0
number of load steps: 100
output frequency: 40
output fields: stress
write timing data file: on
material parameters: soft elastic shear_modulus 2e11 density 2.7 bulk_modulus 3e11
material parameters: hard neohookean density 3 bulk_modulus 7e11 shear_modulus 1e12
element block: block_1 hard
element block: block_2 soft
boundary condition: prescribed_velocity nodelist_1 x 0.0
boundary condition: prescribed_displacement nodelist_2 y "t < 2 ? sin(tau*x) : e"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decks é")
    mesh = notched_plate()
    mesh.node_set_names[2] = "struck"
    write_mesh(folder / "plate.g", mesh)
    return folder


@pytest.fixture(scope="module")
def load(folder):
    def load(deck=DECK, study=None, overrides=()):
        (folder / "plate.in").write_text(deck, encoding="utf-8")
        if study is None:
            return load_study(folder / "plate.in", overrides)
        return parse_study(f'model.deck = "plate.in"\n{study}', folder / "plate.toml", overrides)

    return load


def test_a_bare_deck_is_a_study(load, folder):
    study = load()
    assert (study.parameters, study.model.mesh) == ({}, folder / "plate.g")
    assert (study.time.scheme, study.time.start, study.time.step, study.time.steps) == ("verlet", 1, 0.02, 100)
    soft = study.model.blocks["2"]
    assert (soft.material, soft.bulk_modulus.constant, soft.shear_modulus.constant) == ("elastic", 3e11, 2e11)
    assert study.model.conditions[1].value({"t": [1, 2], "x": 0.25}).tolist() == [1, math.e]
    assert study.saved_steps().tolist() == [0, 1, 41, 81, 100]
    assert load(overrides=["output.every=50"]).saved_steps().tolist() == [0, 50, 100]
    for check_files in (True, False):
        assert parse_study(study.to_toml(), study.source, check_files=check_files) == study


def test_saved_times_are_those_of_nimblesm(nimblesm_data):
    golds = sorted(nimblesm_data.glob("*/*.gold.e"))
    assert len(golds) == 5
    for gold in golds:
        study = load_study(gold.with_suffix("").with_suffix(".in"))
        with ExodusResult(gold) as result:
            np.testing.assert_allclose(study.saved_steps() * study.time.step, result.times, rtol=1e-9)


@pytest.mark.parametrize("block", ["2", "block_2", "glass"])
def test_study_keys_override_one_by_one(load, block):
    study = load(study=f'parameters.G.uniform = [1, 2]\nmodel.blocks.{block}.shear_modulus = "G"\ntime.steps = 7')
    _, glass = study.model.blocks.values()
    assert (glass.shear_modulus.text, glass.bulk_modulus.constant, glass.material) == ("G", 3e11, "elastic")
    assert (study.time.steps, study.time.step) == (7, 0.02)


def test_conditions_change_by_position_or_as_a_whole(load, caplog):
    changed = load(study="model.conditions.0.value = 5")
    assert differences(load(), changed) == ["model.conditions.0.value: 0.0 != 5.0"]
    assert not caplog.text
    one = '{ kind = "initial_velocity", nodeset = 2, components = "y", value = 1 }'
    assert len(load(study=f"model.conditions = [{one}]").model.conditions) == 1
    assert "node set 1 no longer apply" in caplog.text


def test_a_name_in_a_deck_may_be_a_parameter(load):
    study = load(DECK.replace("sin(tau*x)", "tau*X"), "parameters.tau.uniform = [1, 2]")
    assert study.model.conditions[1].value.names == {"t", "tau", "x"}


@pytest.mark.parametrize(
    ("formula", "warned"),
    [("exp(-x^2)", True), ("1 + x % 2", True), ("x - t*1e-3", True), ("exp(-(x^2)) - t^2 + 1e-3*t", False)],
)
def test_a_formula_that_nimblesm_groups_otherwise_is_warned_of(load, caplog, formula, warned):
    load(DECK.replace("sin(tau*x)", formula))
    assert ("line 14" in caplog.text) == warned


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("contact: primary_blocks block_1", "'contact' is not supported"),
        ("uq model: hybrid", "'uq model' is not supported"),
        ("microscale block: block_1 hard", "'microscale block' is not supported"),
        ("boundary condition: periodic_rve", "'periodic_rve' is not supported"),
        ("boundary condition: prescribed_traction s x 1", "'prescribed_traction' is not supported"),
        ("finl time: 3", "Did you mean 'final time'?"),
        ("final time: nan", "not a number"),
        ("final time: 0.5", "greater than 1"),
        ("number of load steps: 2.5", "whole number"),
        ("element block: block_2 sofft", "Did you mean 'soft'?"),
        ("material parameters: soft j2_plasticity density 1", "'j2_plasticity' is not supported"),
        ("material parameters: soft elastic density 1 bulk_modulus 1", "shear_modulus is missing"),
        ("material parameters: soft elastic density 1 bulk_modulus -1", "bulk_modulus must be positive"),
        ("boundary condition: initial_velocity nodelist_1 x 1,5", "decimal point"),
        ('boundary condition: initial_velocity nodelist_1 x "v0"', "'v0' is not x, y, z, t"),
        ('boundary condition: initial_velocity nodelist_1 x "2*t', "one pair of quotes"),
    ],
)
def test_refusals_name_the_line(load, line, message):
    with pytest.raises(InputError, match=rf"plate\.in, line 15: .*{re.escape(message)}"):
        load(DECK + line)


def test_a_missing_line_is_named(load):
    with pytest.raises(InputError, match="no 'final time' line"):
        load(DECK.replace("final time: 3.0", ""))


def test_a_rendered_deck_holds_the_runs_numbers(load, folder):
    keys = 'parameters.G = 1\nmodel.blocks.2.shear_modulus = "G/3"\nmodel.conditions.1.value = "-G*t^2"'
    deck = render_deck(load(study=keys), {"G": 2e-7}, folder / "plate.g", "run.e")
    for line in (
        "# a plate",
        "write timing data file: on",
        "exodus output file: run.e",
        "output frequency: 40",
        "output fields: displacement velocity acceleration stress",
        'boundary condition: prescribed_displacement struck y "((-2e-07) * (t ^ 2.0))"',
    ):
        assert line in deck.splitlines()
    run = load(deck)
    assert run.model.blocks["2"].shear_modulus.constant == 2e-7 / 3
    assert run.time == load().time


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ('model.loads = [{ kind = "body_force", components = "z", value = 1 }]', "cannot hold loads"),
        ('time.scheme = "rk4"', "NimbleSM has no rk4"),
        ("model.blocks.1.yield_stress = 1e9", "model.blocks.1.material: .* cannot hold the material j2"),
        ("model.blocks.1.damping = 5", "cannot hold damping"),
        ('model.formulation = "bbar"', "cannot hold mean dilatation"),
        ("model.walls = [{ point = [0, -1, 0], normal = [0, 1, 0] }]", "cannot hold walls"),
        ("model.conditions.1.amplitude = [[0, 0], [1, 1]]", "conditions.1.amplitude: .* cannot hold a table"),
        ("output.times = [1.001]", "has even steps"),
        ('model.conditions.1.value = "tanh(t)"', "tanh cannot be used in a NimbleSM deck"),
    ],
)
def test_what_a_deck_cannot_say_is_refused(load, key, message):
    with pytest.raises(InputError, match=message):
        render_deck(load(study=key), {}, Path("plate.g"), "run.e")


def test_youngs_modulus_is_written_as_moduli(load, folder):
    keys = "model.blocks.1 = { youngs_modulus = 600, poissons_ratio = 0.25 }\nmodel.blocks.2.youngs_modulus = 1e11"
    first, second = load(render_deck(load(study=keys), {}, folder / "plate.g", "run.e")).model.blocks.values()
    assert (first.bulk_modulus.constant, first.shear_modulus.constant) == pytest.approx((400, 240))
    scale = 1e11 / (9 * 3e11 * 2e11 / 11e11)  # the deck's Poisson's ratio stays
    assert (second.bulk_modulus.constant, second.shear_modulus.constant) == pytest.approx((3e11 * scale, 2e11 * scale))


def test_sets_that_nimblesm_cannot_name_are_given_again_as_plain_node_sets(tmp_path):
    long_name, mesh = "a_name_of_more_than_thirty_two_bytes", box("hex8", (2, 1, 1))
    write_mesh(tmp_path / "a.g", replace(mesh, node_sets={4: np.array([0, 5])}, node_set_names={4: long_name}))
    places = (f'nodeset = "{long_name}"', 'sideset = "xmax"')
    conditions = [f'{{ kind = "initial_velocity", {place}, components = "x", value = 1 }}' for place in places]
    text = f"""
    time = {{ step = 0.1, steps = 2 }}
    [model]
    type = "solid"
    mesh = "a.g"
    blocks.default = {{ density = 1, youngs_modulus = 1, poissons_ratio = 0 }}
    conditions = [{", ".join(conditions)}]
    """
    study = parse_study(text, tmp_path / "a.toml")
    write_deck_mesh(study, tmp_path / "run.g")
    names = re.findall(r"initial_velocity (\S+)", render_deck(study, {}, Path("run.g"), "run.e"))
    written = read_mesh(tmp_path / "run.g")
    assert names == ["nodelist_5", "nodelist_6"] and written.node_set_names == {4: long_name, 5: "", 6: ""}
    assert [written.nodes_of(name).tolist() for name in names] == [[0, 5], mesh.nodes_of("xmax").tolist()]
    write_mesh(tmp_path / "a.g", box("tet4", (1, 1, 1)))
    with pytest.raises(InputError, match="has TET4 elements, and NimbleSM has HEX8 alone"):
        render_deck(study, {}, Path("run.g"), "run.e")


@SEEDED
@given(st.data())
def test_spacing_case_and_order_change_nothing(load, data):
    def retype(line):
        if "plate.g" not in line:
            line = data.draw(st.sampled_from([line, line.upper().replace("NODELIST", "nodelist")]))
        line = line.replace("1e12", "1.0D+12").replace(": 100", ": 1e2")
        return line.replace(" ", data.draw(st.sampled_from([" ", "\t", "   "]))) + " # note: é\r\n"

    lines = DECK.splitlines()
    shuffled = data.draw(st.permutations(lines[:-2])) + lines[-2:]
    assert load("".join(map(retype, shuffled))) == load()


@SEEDED
@given(st.integers(0, len(DECK)), st.integers(0, 12), st.text(' \n:#"()-.01ex\\', max_size=4))
def test_any_slip_is_read_or_refused(load, start, cut, typed):
    with contextlib.suppress(InputError):
        assert load(DECK[:start] + typed + DECK[start + cut :]).time.step > 0
