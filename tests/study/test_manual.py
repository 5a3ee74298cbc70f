"""The manual names every command, key, default and result path, and says of them what the code does."""

import inspect
import re
from fractions import Fraction
from pathlib import Path

import pytest
from manual_pages import ROOT, blocks

import dynsc_hpc
from dynsc_hpc import cli, errors
from dynsc_hpc.registry import LOADS, MATERIALS, SCHEMES, SURROGATES
from dynsc_hpc.study.examples import example_names
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.operations import FUNCTIONS
from dynsc_hpc.study.parameters import ARGUMENTS
from dynsc_hpc.study.sections import FIELDS
from dynsc_hpc.study.values import Section

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
NO_KEYS = {"source", "marks"}
"""Fields of the study's classes that a user cannot write."""
TABLES = {
    "samples": ["study-file.md#samples"],
    "grid": ["study-file.md#grid"],
    "learning": ["study-file.md#learning"],
    "analysis": ["study-file.md#analysis"],
    "checkpoint": ["study-file.md#checkpoint"],
    "solver": ["study-file.md#solver"],
    "quantities.q": ["study-file.md#quantities"],
    "output": ["time.md#output"],
    "time": ["time.md#time", "implicit.md"],
    "accuracy": ["accuracy.md"],
}
"""Where the keys of each table of a study are listed with their defaults."""
BY_A_RULE = {
    "learning": {"every"},
    "output": {"every"},
    "time": {"scheme", "step", "steps", "end", "adaptive"},
    "accuracy": {"max_exact"},
    "quantities.q": {"field"},
    "solver": {"command"},
}
"""Keys that are needed, or whose default follows from other keys."""


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def section(place):
    page, _, wanted = place.partition("#")
    parts = re.split(r"(?m)^#+ (.*)", prose(DOCS / page))
    return "".join(text for title, text in zip(parts[1::2], parts[2::2], strict=True) if wanted in ("", anchor(title)))


def rows(text):
    """Each row of each table, by the table's column titles."""
    for table in re.findall(r"(?m)(?:^\|.*\n)+", text):
        header, _, *lines = (
            [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in table.splitlines()
        )
        yield from (dict(zip(header, line, strict=True)) for line in lines)


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


def documented_defaults(places):
    found = {}
    for row in (row for place in places for row in rows(section(place))):
        title, first = next(iter(row.items()))
        if title.startswith("key") and "default" in row:
            keys, values = code_in(first), row["default"].split(", ")
            found |= dict(zip(keys, values if len(values) == len(keys) else [row["default"]] * len(keys), strict=True))
    return found


def begins_with(text, value):
    """Whether a cell of the manual begins with this value."""
    text = text.replace("`", "")
    if isinstance(value, bool):
        return text.startswith(str(value).lower())
    if isinstance(value, str):
        return text.startswith(f'"{value}"')
    if isinstance(value, list):
        return text.startswith(str([int(each) for each in value]) if value else "none")
    return (number := re.match(r"\d[\d.e/-]*", text)) and float(Fraction(number[0].rstrip("."))) == value


def subclasses(base):
    direct = [each for each in base.__subclasses__() if each.__module__.startswith("dynsc_hpc.")]
    return direct + [below for each in direct for below in subclasses(each)]


def test_the_manual_names_every_key_choice_and_function():
    registries = (LOADS, MATERIALS, SCHEMES, SURROGATES)
    shipped = [each.find(name) for each in registries for name in each.names()]
    choices = {each.name for each in shipped if each.__module__.startswith("dynsc_hpc.")}
    words = set(re.findall(r"[\w-]+", " ".join(code_in(" ".join(map(prose, PAGES))))))
    tables = [table for table in subclasses(Section) if table.__name__ not in ("Parameter", "FunctionName")]
    keys = {key for table in tables for key in table.model_fields} - NO_KEYS
    assert {*keys, *choices, *ARGUMENTS, *FUNCTIONS, *FIELDS} - words == set()


@pytest.mark.parametrize("table", TABLES)
def test_a_table_is_listed_with_its_own_keys_and_defaults(table):
    text = 'model.type = "lorenz"\ntime.end = 1\nquantities.q.field = "state"'
    keys = {"parameters.a.uniform": [1, 2], "model.rho": "a"} | ({"solver.command": ["x"]} if table == "solver" else {})
    study = parse_study(text, Path("a.toml"), keys)
    config = study.quantities["q"] if table == "quantities.q" else getattr(study, table)
    documented, ruled = documented_defaults(TABLES[table]), BY_A_RULE.get(table, set())
    assert set(documented) | ruled == set(type(config).model_fields) - NO_KEYS
    defaults = {key: value for key, value in config.written().items() if key not in ruled and value != {}}
    assert {key: value for key, value in defaults.items() if not begins_with(documented[key], value)} == {}


@pytest.mark.parametrize("kind", ["lorenz", "bar"])
def test_a_built_in_model_is_listed_with_its_defaults(kind):
    defaults = parse_study(f'model.type = "{kind}"\ntime.end = 1', Path("a.toml")).model.written()
    documented = documented_defaults([f"study-file.md#{kind}"])
    assert set(documented) == set(defaults) - {"type"}
    assert all(begins_with(text, defaults[key]) for key, text in documented.items())


def test_each_command_is_listed_with_its_own_options():
    commands = cli._parser()._subparsers._group_actions[0].choices
    actual = {name: {*parser._option_string_actions} - {"-h", "--help"} for name, parser in commands.items()}
    table = [row for row in rows(section("commands.md")) if "command" in row]
    listed = {row["command"].split()[1]: set(code_in(row["options"])) for row in table}
    assert listed == {name: {each for each in options if each.startswith("--")} for name, options in actual.items()}
    explained = {each.split()[0] for row in rows(section("commands.md#options")) for each in code_in(row["option"])}
    assert explained == set().union(*actual.values())


def test_the_exit_statuses_and_environment_variables_are_listed():
    statuses = {int(row["status"]) for row in rows(section("commands.md#exit-statuses"))}
    assert statuses >= {0, cli.SOME_FAILED, *(each.status for each in subclasses(errors.DynscError))}
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "dynsc_hpc").rglob("*.py"))
    assert set(re.findall(r'"(DYNSC_\w+)"', source)) <= set(code_in(section("commands.md#environment-variables")))


def test_the_gallery_has_every_example():
    assert set(example_names()) <= set(code_in(prose(DOCS / "gallery.md")))


@pytest.mark.parametrize("name", dynsc_hpc.__all__)
def test_the_api_reference_describes_each_public_argument(name):
    public = getattr(dynsc_hpc, name)
    place = public.__name__ if inspect.ismodule(public) else f"{public.__module__}.{name}"
    assert f"::: {place}\n" in prose(DOCS / "api.md")
    members = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
    described = [getattr(public, each) for each in public.__all__] if inspect.ismodule(public) else [public]
    for each in described + [member for title, member in members if not title.startswith("_")]:
        arguments = [] if name.endswith(("Error", "Stopped")) else inspect.signature(each).parameters
        assert not [key for key in arguments if key != "self" and not re.search(rf"(?m)^ +\**{key}: ", each.__doc__)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for target, wanted in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not wanted or wanted in map(anchor, re.findall(r"(?m)^#+ (.*)", prose(path))), f"{target}#{wanted}"


def example(page):
    return next(text for kind, text in blocks(f"docs/{page}") if kind == "toml")


def test_the_example_study_loads():
    assert list(parse_study(example("study-file.md"), Path("a.toml")).parameters) == ["glass_shear", "impact"]


def test_the_examples_of_a_users_equations_pass_the_check(tmp_path):
    code, studies = (
        [text for kind, text in blocks("docs/own-models.md") if kind == each] for each in ("python", "toml")
    )
    rest = "[parameters]\ndiffusivity = { uniform = [1, 2] }\n[time]\nend = 0.1\n"
    for function, study in ((code[0], studies[0]), (code[-1], studies[1] + rest)):
        (tmp_path / "model.py").write_text(function)
        (tmp_path / "study.toml").write_text(study)
        dynsc_hpc.check(tmp_path / "study.toml")


def test_the_example_with_a_deck_loads(nimblesm_data):
    model = parse_study(example("decks.md"), nimblesm_data / "finished_runs" / "a.toml").model
    assert (model.blocks["1"].shear_modulus.text, model.blocks["2"].shear_modulus.constant) == ("shear", 1.5e12)
    assert (model.conditions[0].kind, model.conditions[0].value.text) == ("initial_velocity", "impact")
