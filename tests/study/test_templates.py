"""`dynsc init` writes a study that holds the user's own names, and that passes `dynsc check` as it is."""

import re
import shutil
from pathlib import Path

import launch
import pytest
from studies import INPUT

import dynsc_hpc
from dynsc_hpc.study.load import load_study
from dynsc_hpc.study.model_mesh import read_model_mesh
from dynsc_hpc.study.templates.write import write_template

FILES = Path(__file__).parents[1] / "mesh" / "files"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def study_of(source):
    Path("model.py").write_text(source)
    return load_study(write_template("model.py"))


def test_a_mesh_is_held_and_loaded_on_its_own_sets():
    shutil.copy(INPUT / "bracket.msh", ".")
    path = write_template("bracket.msh")
    model = load_study(path).model
    assert (list(model.blocks), model.conditions[0].sideset, model.loads[0].sideset) == (["steel"], "bolts", "shelf")
    assert path == Path("bracket.toml") and "node set 4 (tip): 1 node" in path.read_text()


@pytest.mark.parametrize("mesh", sorted(path.name for path in FILES.iterdir() if path.suffix != ".geo"))
def test_every_block_of_any_format_gets_a_material(mesh):
    model = load_study(write_template(str(FILES / mesh))).model
    found = read_model_mesh(model)
    assert sorted(map(found.block, model.blocks)) == list(range(len(found.block_ids)))


@pytest.mark.parametrize("deck", [INPUT / "cantilever.in", Path(__file__).parent / "decks" / "assembly.inp"])
def test_the_commented_values_are_the_decks_own(deck):
    Path("inner").mkdir()
    path = write_template(str(deck), Path("inner/study.toml"))
    before = load_study(path)
    text, count = re.subn(r"(?m)^# (?=(blocks|conditions|loads)\.)", "", path.read_text())
    path.write_text(text)
    assert count >= 4 and load_study(path).model.written() == before.model.written()
    assert list(before.parameters) == ["modulus"]


@pytest.mark.parametrize(
    ("source", "parameters", "states"),
    [
        ("def f(t, y, a, b, c=2.0, mode='x'):\n    u, v = y\n    return a * v, -b * u * c", ["a", "b"], ("u", "v")),
        ("def f(y, time, k=-3, *, m=2):\n    return [k * y[0], y[2], m]", ["k", "m"], 3),
        ("def f(t, y, k):\n    return -k * y", ["k"], 1),
        ("def f(t, y, p):\n    a, b = p\n    return a * y[1], b", ["a", "b"], 2),
        ("def f(t, y, p):\n    return p.a * y[1], p.b", ["a", "b"], 2),
        ("def f(t, y, p):\n    return p[1] * y[1], p[0]", ["p0", "p1"], 2),
        ("def helper(): pass\ndef rates(x, p):\n    return p['k'] * x[1], p['k'] + p['c']", ["k", "c"], 2),
    ],
)
def test_a_function_gives_its_parameters_and_states(source, parameters, states):
    study = study_of(source)
    assert list(study.parameters) == parameters and (study.model.names or len(study.model.initial)) == states
    dynsc_hpc.check("model.toml")


def test_a_stencils_own_values_are_no_parameters():
    study = study_of(
        "def graph():\n    return 0, 0, dict(area=1)\n"
        "def rates(x, around, p):\n    return p['k'] * p['area'] * p['x'] * around.sum(axis=1)"
    )
    assert (study.model.type, list(study.parameters)) == ("stencil", ["k"])


@pytest.mark.parametrize(
    ("subject", "message"),
    [
        ("model.py:rate", "Did you mean 'rates'"),
        ("model.py:odd", r"takes \(s, y, a\)"),
        ("absent.msh", "no file absent.msh"),
        ("model.py:rates", "model.toml exists"),
        ("model.toml", "a study already"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_overwritten(subject, message):
    Path("model.py").write_text("def rates(x, p): pass\ndef odd(s, y, a): pass")
    Path("model.toml").write_text("mine")
    with pytest.raises(dynsc_hpc.InputError, match=message):
        write_template(subject)
    assert Path("model.toml").read_text() == "mine"


@pytest.mark.launches
def test_two_ranks_write_one_study(tmp_path):
    done = launch.dynsc("init", f"{INPUT}/neuron.py:rates", "-o", "cell.toml", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("Wrote cell.toml")) == (0, 1), done.stderr
    assert load_study(tmp_path / "cell.toml").model.names == ("voltage", "opened")
