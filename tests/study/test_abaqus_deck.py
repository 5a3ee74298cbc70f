"""Abaqus and CalculiX decks as studies: the keys that they give, and what is refused."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.read import included_files, read_mesh
from dynsc_hpc.study.decks.abaqus import AbaqusDeck
from dynsc_hpc.study.load import load_study
from dynsc_hpc.study.model_mesh import read_model_mesh
from dynsc_hpc.study.time_config import saved_steps

DECK = (Path(__file__).parent / "decks" / "assembly.inp").read_text()
EXPLICIT = "*Dynamic, Explicit\n, 0.4"
ELASTIC = {"*Plastic\n4., 0.\n6., 0.5\n": ""}


@pytest.fixture
def deck(tmp_path):
    def write(changes=()):
        text = DECK
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "a.inp").write_text(text)
        return tmp_path / "a.inp"

    return write


def saved_times(study):
    return study.time.at(saved_steps(study.time, study.output))


def test_instances_are_placed_and_their_sets_resolved(deck):
    mesh = read_mesh(deck())
    assert (len(mesh.coordinates), mesh.block_names) == (24, ("NEAR", "FAR END"))
    assert_allclose(mesh.coordinates[mesh.nodes_of("tip")], [[10, 2, 0], [9, 2, 0], [10, 2, 1], [9, 2, 1]], atol=1e-14)
    assert mesh.nodes_of("held").tolist() == mesh.nodes_of("root").tolist() == [0, 3, 6, 9, 12, 15, 18, 21]
    assert mesh.nodes_of("Bar-2.Root").tolist() == [12, 15, 18, 21]
    assert (mesh.coordinates[mesh.nodes_of("top"), 2] == 1).all() and len(mesh.nodes_of("top")) == 6


@pytest.mark.parametrize(
    ("kind", "faces"),
    [
        ("C3D8", ["1234", "5678", "1256", "2367", "3478", "1458"]),
        ("C3D4", ["123", "124", "234", "134"]),
        ("C3D6", ["123", "456", "1245", "2356", "1346"]),
    ],
)
def test_face_numbers_are_those_of_the_calculix_manual(tmp_path, kind, faces):
    base = {"C3D8": ["0,0", "1,0", "1,1", "0,1"]}.get(kind, ["0,0", "1,0", "0,1"])
    points = [f"{each},{z}" for z in (0, 1) for each in base][: int(kind[-1])]
    lines = ["*NODE", *(f"{n},{point}" for n, point in enumerate(points, 1)), f"*ELEMENT,TYPE={kind}"]
    lines += [",".join(map(str, [1, *range(1, len(points) + 1)]))]
    lines += [f"*SURFACE,NAME=F{n}\n1,S{n}" for n in range(1, len(faces) + 1)]
    (tmp_path / "a.inp").write_text("\n".join(lines))
    mesh = read_mesh(tmp_path / "a.inp")
    assert ["".join(map(str, mesh.nodes_of(name) + 1)) for name in mesh.side_set_names.values()] == faces


def test_included_files_stand_in_their_place(deck, tmp_path):
    nodes = DECK[DECK.index(" 1, 0., 0., 0.") : DECK.index("*Element")]
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "Nodes.inp").write_text("*include, input=points.txt\n")
    (tmp_path / "mesh" / "points.txt").write_text(nodes)
    expected = read_mesh(deck()).coordinates
    assert_allclose(read_mesh(deck({nodes: "*INCLUDE, INPUT=mesh\\Nodes.inp\n"})).coordinates, expected)
    assert [path.name for path in included_files(tmp_path / "a.inp")] == ["Nodes.inp", "points.txt"]
    (tmp_path / "mesh" / "points.txt").write_text(nodes.replace("2., 1., 0.", "2., l., 0."))
    with pytest.raises(InputError, match=r"points\.txt, line 6: 'l\.' is not a number"):
        read_mesh(tmp_path / "a.inp")


def test_includes_that_multiply_are_refused(tmp_path):
    for k in range(12):
        (tmp_path / f"{k}.inp").write_text(f"*INCLUDE, INPUT={k + 1}.inp\n" * 8)
    (tmp_path / "12.inp").write_text("*HEADING\n")
    with pytest.raises(InputError, match=r"line \d: \*INCLUDE: .* more than 5,000 times"):
        read_mesh(tmp_path / "0.inp")


def test_a_name_that_is_a_number_is_also_the_id(deck):
    mesh = read_mesh(deck({"nset=Tip": "nset=1", "*Element,": "*Elset, elset=1\n2\n*Element,"}))
    assert mesh.nodes_of(1).tolist() == [14, 17, 20, 23]
    blocked = mesh.with_blocks([1, "near"])
    assert np.flatnonzero(blocked.element_block == blocked.block(1)).tolist() == [1, 3]


def test_a_repeated_element_gets_a_note(deck):
    mesh = read_mesh(deck({"*Elset, elset=Near": "7, 2, 5, 4, 1, 8, 11, 10, 7\n*Elset, elset=Near"}))
    assert "Element 7 has the nodes of an earlier one" in mesh.notes[-1]


def test_local_and_cylindrical_coordinates(deck):
    system = "*System\n0, 0, 5, 0, 1, 5\n-1, 0, 5\n*Node, system=C\n1, 0.5, 90., -5.\n*System\n*Node\n"
    changes = {"*Node\n": system, " 1, 0., 0., 0.\n": ""}
    assert_allclose(read_mesh(deck(changes)).coordinates[0], [-0.5, 0, 0], atol=1e-15)


def test_the_keys_of_a_deck(deck, caplog):
    study = load_study(deck())
    model, mesh = study.written()["model"], read_model_mesh(study.model)
    steel = {"material": "neohookean", "youngs_modulus": 200, "poissons_ratio": 0.3, "density": 8, "damping": 3}
    assert model["blocks"]["NEAR"] == steel and model["blocks"]["FAR END"]["hardening"] == [[0, 4], [0.5, 6]]
    assert model["conditions"] == [
        {"kind": "prescribed_displacement", "nodeset": "HELD", "components": "xyz", "value": 0},
        {"kind": "initial_velocity", "nodeset": "TIP", "components": "z", "value": -0.5},
    ]
    loads = [(load["kind"], load.get("components"), load["value"]) for load in model["loads"]]
    forces = [("nodal_force", "x", 2), ("nodal_force", "y", 1)]
    assert loads == [("pressure", None, 0.25), ("gravity", "y", 6), ("gravity", "z", -8), *forces]
    assert model["loads"][0]["amplitude"] == [[0, 0], [0.1, 1], [0.2, 0]] and "amplitude" not in model["loads"][1]
    assert [mesh.nodes_of(load["nodeset"]).tolist() for load in model["loads"][3:]] == [[2, 8], [5]]
    assert (study.time.scheme, study.time.adaptive) == ("verlet", True)
    assert_allclose(saved_times(study), np.linspace(0, 0.4, 9))
    assert "passed over: *BULK VISCOSITY (line 73)" in caplog.text and "C3D8R is run as HEX8" in mesh.notes[0]


def test_a_static_step_ramps_its_loads_and_is_linear_without_nlgeom(deck):
    changes = {EXPLICIT: "*Static, direct\n0.5, 2.", ", nlgeom=YES": "", ", number interval=8": "", **ELASTIC}
    study = load_study(deck(changes))
    assert {block.material for block in study.model.blocks.values()} == {"linear"}
    assert study.written()["model"]["loads"][1]["amplitude"] == [[0, 0], [2, 1]]
    assert (study.time.scheme, saved_times(study).tolist()) == ("quasistatic", [0, 0.5, 1, 1.5, 2])


@pytest.mark.parametrize(
    ("procedure", "request_", "step", "times"),
    [
        ("*Dynamic, direct\n0.01, 0.4", "frequency=20", 0.01, [0, 0.2, 0.4]),
        ("*Static\n1e-6, 0.4, 1e-9, 0.4", "frequency=75", 0.004, [0, 0.3, 0.4]),
        ("*Dynamic, explicit\n1e-3, 0.4", "frequency=150", None, [0, 0.15, 0.3, 0.4]),
        ("*Dynamic, explicit\n, 0.4", "time interval=0.2", None, [0, 0.2, 0.4]),
        ("*Dynamic, explicit\n, 0.4", "time points=T\n*Time points, name=T\n0.1, 0.25, 9", None, [0, 0.1, 0.25, 0.4]),
    ],
)
def test_output_requests_give_the_saved_times(deck, procedure, request_, step, times):
    study = load_study(deck({EXPLICIT: procedure, "number interval=8": request_}))
    assert_allclose(saved_times(study), times)
    assert study.time.adaptive if step is None else study.time.step == pytest.approx(step)


def test_numbered_lines_keep_their_sums_and_their_order(deck):
    forces = "*Cload\nBar-1.3, 1, 2.\nBar-1.3, 1, 2.\n*Boundary\nBar-1.9, 1, 2\nBar-1.9, 2, 2, 1.\nBar-1.9, 1, 2\n"
    keys = AbaqusDeck(deck({"*Cload\n": forces + "*Cload\n"})).keys["model"]
    assert [load["value"] for load in keys["loads"][3:5]] == [2, 2]
    assert [(each["components"], each["value"]) for each in keys["conditions"][2:]] == [("xy", 0), ("y", 1), ("xy", 0)]


@pytest.mark.parametrize(("first", "second", "kept"), [(", op=NEW", "", False), ("", ", op=NEW", True)])
def test_op_new_on_the_steps_first_boundary_card_removes_the_earlier_ones(deck, first, second, kept):
    cards = f"*Boundary{first}\nTip, 1\n*Boundary{second}\nTip, 2\n*Cload\n"
    conditions = AbaqusDeck(deck({"*Cload\n": cards})).keys["model"]["conditions"]
    assert ("HELD" in [each["nodeset"] for each in conditions]) == kept


def test_amplitude_definitions(deck):
    def table(options, data):
        changes = {"name=Pulse\n0., 0., 0.1, 1., 0.2, 0.": f"name=Pulse, {options}\n{data}"}
        return np.array(AbaqusDeck(deck(changes)).keys["model"]["loads"][0]["amplitude"])

    assert_allclose(table("definition=EQUALLY SPACED, fixed interval=2, begin=1", "0, 5"), [[1, 0], [3, 5]])
    assert_allclose(table("scalex=2, shifty=1", "0, 0, 1, 1"), [[0, 1], [2, 2]])
    along = np.linspace(0, 1, 777)
    smooth = np.interp(2 * along, *table("definition=SMOOTH STEP", "0, 0, 2, 1").T)
    assert_allclose(smooth, along**3 * (10 - 15 * along + 6 * along**2), atol=2e-5)


@pytest.mark.parametrize(
    ("overrides", "block", "expected"),
    [
        ({"near.youngs_modulus": "p"}, "NEAR", {"youngs_modulus": 7, "poissons_ratio": 0.3}),
        ({"steel.density": "p"}, "NEAR", {"density": 7}),
        ({"1.density": "p"}, "NEAR", {"density": 7}),
        ({"default.density": "p", "near.damping": 1}, "FAR END", {"density": 7}),
        ({"near.shear_modulus": "p"}, "NEAR", {"shear_modulus": 7, "bulk_modulus": 200 / 1.2}),
        ({"copper.yield_stress": "p"}, "FAR END", {"hardening": [[0, 7], [0.5, 9]]}),
        ({"copper.hardening_modulus": "p"}, "FAR END", {"yield_stress": 4, "hardening_modulus": 7}),
        ({"copper.hardening.1.1": "p"}, "FAR END", {"hardening": [[0, 4], [0.5, 7]]}),
        ({"near.yield_stress": "p"}, "NEAR", {"yield_stress": 7}),
        ({"copper.material": "elastic", "copper.density": "p"}, "FAR END", {"youngs_modulus": 100}),
    ],
)
def test_a_study_makes_a_decks_constants_uncertain(deck, overrides, block, expected):
    keys = {f"model.blocks.{key}": value for key, value in overrides.items()}
    study = load_study(deck(), {"parameters.p.uniform": [6, 8], **keys})
    assert list(study.model.blocks) == ["NEAR", "FAR END"]
    for key, value in expected.items():
        given = np.vectorize(lambda expression: float(expression({"p": 7.0})))(getattr(study.model.blocks[block], key))
        assert_allclose(given, value)


@pytest.mark.parametrize(
    ("overrides", "steps", "end"),
    [({"time.end": 0.8}, 8, 0.8), ({"time.steps": 16}, 16, 0.4), ({"time.step": 0.2, "time.steps": 3}, 3, 0.6)],
)
def test_a_study_changes_a_decks_clock(deck, overrides, steps, end):
    time = load_study(deck({EXPLICIT: "*Dynamic, direct\n0.1, 0.4", ", number interval=8": ""}), overrides).time
    assert (time.steps, time.end) == (steps, pytest.approx(end))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*Boundary", "*Tie, name=T\n*Boundary", r"line 66: \*TIE: this keyword is not supported"),
        ("*Bulk Viscosity", "*Fixed Mass Scaling", r"line 73: \*FIXED MASS SCALING: this keyword"),
        ("*Dynamic, Explicit", "*Frequency", r"line 71: \*FREQUENCY.*Use \*STATIC or \*DYNAMIC"),
        ("*Cload", "*Cload, follower", r"line 79: \*CLOAD: the option FOLLOWER"),
        ("*Plastic", "*Plastic, hardening=KINEMATIC", r"line 63: \*PLASTIC: HARDENING=KINEMATIC"),
        ("*Elastic", "*Elastic, type=ORTHO", r"line 56: \*ELASTIC: TYPE=ORTHO"),
        ("200., 0.3", "200., 0.3, 20.\n100., 0.3, 500.", "line 58: .*depend on temperature"),
        ("200., 0.3", "200. 0.3", r"line 57: \*ELASTIC: '200. 0.3' is not a number"),
        ("200., 0.3", "200,0, 0,3", "line 57: .*Write decimals with a point"),
        ("4., 0.\n", "0., 4.\n", "line 64: .*must start at 0"),
        ("*Density\n8.,\n", "", r"the material of NEAR has no \*DENSITY"),
        ("material=Steel", "material=Steal", r"line 29: .*Did you mean 'STEEL'"),
        ("elset=Near, mat", "elset=Naer, mat", r"line 29: .*no element set 'NAER'"),
        ("Held, ENCASTRE", "Hold, ENCASTRE", r"line 67: .*Did you mean 'HELD'"),
        ("Held, ENCASTRE", "Held, 4, 4, 0.1", "line 67: .*no rotations"),
        ("Held, ENCASTRE", "Held, 11", "line 67: .*degree of freedom 11"),
        ("Bar-1.3, 1", "Bar-1.33, 1", r"line 80: .*no node BAR-1\.33"),
        ("type=VELOCITY", "type=STRESS", "line 68: .*TYPE=STRESS"),
        (", GRAV, 10., 0., 3., -4.", "Near, CENTRIF, 1.", "line 78: .*CENTRIF is not supported"),
        (", GRAV", "Bar-1.Near, GRAV", "line 78: .*must cover whole sections"),
        ("amplitude=Pulse", "amplitude=Puls", "line 75: .*Did you mean 'PULSE'"),
        ("name=Pulse", "name=Pulse, definition=PERIODIC", "line 50: .*DEFINITION=PERIODIC"),
        ("_Top_S2, S2", "_Top_S2, S7", "line 48: .*has no face S7"),
        ("*End Step", "*End Step\n*Step\n*Static\n*End Step", "line 87: .*only one step"),
        ("*End Step", "", r"line 70: .*no \*END STEP"),
        ("type=C3D8R", "type=S4R", "line 18: .*S4R elements are not supported"),
        ("7, 8, 11, 10", "7, 8, 11", "line 19: a C3D8R element has a number and 8 nodes"),
        ("*Element", "*Ngen\n*Element", r"line 18: \*NGEN"),
        ("*Element", "*Include, input=a.inp\n*Element", "include each other"),
        ("*Element", "*Include, input=b.inp\n*Element", "line 18: .*no file 'b.inp'"),
    ],
)
def test_what_is_lacking_or_wrong_is_refused_by_keyword_and_line(deck, old, new, message):
    with pytest.raises(InputError, match=message):
        load_study(deck({old: new}))


def test_as_a_mesh_the_rest_of_the_file_is_passed_over(deck):
    mesh = read_mesh(deck({"*Boundary": "*Tie, name=T\nA, B\n*Creep\n*Boundary", "200., 0.3": "<E>, <nu>"}))
    assert len(mesh.elements) == 4 and "*TIE is not part of the mesh" in mesh.notes[1]


def test_letter_case_spacing_and_comments_change_nothing(deck):
    expected, random = AbaqusDeck(deck()).keys, np.random.default_rng(0)
    for _ in range(20):
        lines = []
        for line in DECK.splitlines():
            line = re.sub(" *([,=]) *", lambda found: f"{' ' * random.integers(2)}{found[1]}\t", line)
            lines.append(" " * random.integers(3) + random.choice([line, line.upper(), line.lower()]))
            lines += [] if line.endswith(",\t") else [["**, *Step"], [""], []][random.integers(3)]
        assert AbaqusDeck(deck({DECK: "\r\n".join(lines)})).keys == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_damaged_deck_never_gives_a_traceback(deck):
    random, refused = np.random.default_rng(0), 0
    words = ["", "0", "-1", "1e300", "1e-300", "nan", "99999999999999999999", "2.5", "x", '"', "*", "\n", "\n*Step\n"]
    for _ in range(300):
        pieces = re.split(r"([\n,=])" if random.random() < 0.7 else r"(\n)", DECK)
        pieces[random.integers(len(pieces))] = random.choice(words if random.random() < 0.7 else pieces)
        try:
            read_model_mesh(load_study(deck({DECK: "".join(pieces)})).model)
        except InputError as error:
            assert "a.inp" in str(error)
            refused += 1
    assert 100 < refused < 300


@pytest.mark.parametrize(
    ("changes", "steps"),
    [({}, 100), ({"*Dsload, amplitude=Pulse": "*Dsload"}, 20), ({"*Dsload, amplitude=Pulse": "*Dsload", **ELASTIC}, 1)],
)
def test_one_static_increment_is_cut_where_the_way_to_the_last_load_matters(deck, changes, steps):
    changes = {EXPLICIT: "*Static\n1., 1., 1e-05, 1.", ", number interval=8": "", **changes}
    assert load_study(deck(changes)).time.steps == steps


@pytest.mark.parametrize(("option", "warned"), [("", True), (", constant resultant=YES", False)])
def test_a_traction_on_the_deformed_area_gets_a_warning(deck, caplog, option, warned):
    traction = f"*Dload, follower=NO{option}\nTop, TRVEC, 2., 1., 0., 0.\n*Cload\n"
    assert "traction" in [load.kind for load in load_study(deck({"*Cload\n": traction})).model.loads]
    assert ("acts on the undeformed area" in caplog.text) == warned
