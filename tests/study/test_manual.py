import re
from pathlib import Path

from dynsc_hpc.study import schema
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.operations import FUNCTIONS
from dynsc_hpc.study.parameters import ARGUMENTS

DOCS = Path(__file__).parents[2] / "docs"


def example(page):
    return re.search(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def test_the_manual_names_every_key_and_function():
    text = re.sub(r"(?s)```.*?```", "", (DOCS / "study-file.md").read_text(encoding="utf-8"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))
    tables = [getattr(schema, name) for name in set(schema.__all__) - {"Model", "Parameter", "Function"}]
    keys = {key for table in tables for key in table.model_fields} - {"source"}
    assert {*keys, *ARGUMENTS, *FUNCTIONS} - words == set()


def test_the_example_study_loads():
    assert list(parse_study(example("study-file.md"), Path("a.toml")).parameters) == ["glass_shear", "impact"]


def test_the_example_with_a_deck_loads(nimblesm_data):
    model = parse_study(example("decks.md"), nimblesm_data / "finished_runs" / "a.toml").model
    assert (model.blocks["1"].shear_modulus.text, model.blocks["2"].shear_modulus.constant) == ("shear", 1.5e12)
    assert (model.conditions[0].kind, model.conditions[0].value.text) == ("initial_velocity", "impact")
