import re
from pathlib import Path

from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.operations import FUNCTIONS
from dynsc_hpc.study.parameters import ARGUMENTS
from dynsc_hpc.study.values import Section

DOCS = Path(__file__).parents[2] / "docs"


def example(page):
    return re.search(r"```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def subclasses(base):
    direct = [each for each in base.__subclasses__() if each.__module__.startswith("dynsc_hpc.")]
    return direct + [below for each in direct for below in subclasses(each)]


def test_the_manual_names_every_key_and_function():
    text = re.sub(r"(?s)```.*?```", "", " ".join(page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md")))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))
    tables = [table for table in subclasses(Section) if table.__name__ not in ("Parameter", "FunctionName")]
    keys = {key for table in tables for key in table.model_fields} - {"source"}
    assert {*keys, *ARGUMENTS, *FUNCTIONS} - words == set()


def test_the_example_study_loads():
    assert list(parse_study(example("study-file.md"), Path("a.toml")).parameters) == ["glass_shear", "impact"]


def test_the_example_with_a_deck_loads(nimblesm_data):
    model = parse_study(example("decks.md"), nimblesm_data / "finished_runs" / "a.toml").model
    assert (model.blocks["1"].shear_modulus.text, model.blocks["2"].shear_modulus.constant) == ("shear", 1.5e12)
    assert (model.conditions[0].kind, model.conditions[0].value.text) == ("initial_velocity", "impact")
