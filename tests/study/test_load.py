import pickle
import re
from pathlib import Path

import pytest

from dynsc_hpc.errors import InputError
from dynsc_hpc.study.load import differences, load_study, parse_study

LORENZ = """
[parameters]
rho = { uniform = [26.6, 29.4] }
[model]
type = "lorenz"
rho = "rho"
[time]
step = 1e-3
steps = 25_000
"""
SOLID = """
[parameters]
G = { lognormal = [26, 0.1], box = [1e11, 3e11] }
v0 = { scipy = "weibull_min", args = [2], kwargs = { scale = 4000 } }
[model]
type = "solid"
mesh = { generate = "notched-plate" }
blocks.block_1 = { density = 3, bulk_modulus = 69e10, shear_modulus = "G" }
conditions = [{ kind = "initial_velocity", nodeset = "2", components = "yx", value = "v0 * x" }]
loads = [{ kind = "body_force", components = "z", value = -981 }]
[time]
step = 1e-9
steps = 100
[grid]
level = { v0 = 2 }
[learning]
max_bytes = "500 MB"
[quantities.Peak]
field = "von Mises"
block = "glass"
"""
PYTHON = """
[parameters]
k = { normal = [1, 0.1] }
[model]
type = "python"
rates = "model.py:rates"
initial = [1, 0]
names = ["S", "I"]
[time]
step = 0.1
steps = 10
[learning]
terms = ["sin(x0)", "S*I"]
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "model.py").touch()
    (tmp_path / "samples.csv").touch()

    def load(text, *overrides):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return load_study(tmp_path / "study.toml", overrides)

    return load


def test_defaults_follow_the_model_and_the_steps(load):
    ode, solid = load(LORENZ), load(SOLID)
    assert (ode.time.scheme, ode.learning.library, ode.learning.degree) == ("rk4", "auto", 3)
    assert (solid.time.scheme, solid.learning.library, solid.learning.degree) == ("verlet", "auto", 1)
    assert (ode.learning.every, ode.output.every, solid.learning.every) == (25, 2500, 1)
    assert (ode.model.beta.constant, ode.samples.count, ode.solver) == (8 / 3, 512, None)
    assert load(PYTHON, "model.initial_velocity=[0, 0]").time.scheme == "verlet"


def test_values_are_read_into_their_types(load, tmp_path):
    study = load(SOLID)
    assert study.parameters["G"].box == (1e11, 3e11)
    weibull = study.parameters["v0"]
    assert (weibull.scipy, weibull.arguments, weibull.keywords) == ("weibull_min", (2,), {"scale": 4000})
    assert list(study.model.blocks) == ["1"]
    assert (study.model.conditions[0].nodeset, study.model.conditions[0].components) == (2, "xy")
    assert (study.grid.level, study.learning.max_bytes) == ({"G": 1, "v0": 2}, 500_000_000)
    assert study.quantities["Peak"].field == "von_mises"
    rates = load(PYTHON).model.rates
    assert (rates.file, rates.name) == (tmp_path / "model.py", "rates")


@pytest.mark.parametrize("text", [LORENZ, SOLID, PYTHON], ids=["lorenz", "solid", "python"])
def test_a_stored_study_reads_back_with_its_files_gone(load, tmp_path, text):
    study = load(text, "parameters.extra={}" if text is PYTHON else "title=é", "samples.file=samples.csv")
    for file in tmp_path.iterdir():
        file.unlink()
    assert parse_study(study.to_toml(), study.source, check_files=False) == study
    assert pickle.loads(pickle.dumps(study)) == study


def test_a_longer_run_keeps_its_intervals(load):
    study = load(LORENZ)
    longer = parse_study(study.to_toml(), Path("result.h5"), {"time.steps": 50_000})
    assert differences(study, longer) == ["time.steps: 25000 != 50000"]


def test_differences_name_keys_inside_lists_and_the_order_of_parameters(load):
    study = load(SOLID)
    changed = load(SOLID, "model.loads.0.value=1", "learning.ridge=0.5")
    assert differences(study, changed) == ["model.loads.0.value: -981.0 != 1.0", "learning.ridge: not set != 0.5"]
    swapped = load(SOLID, "parameters.G=", "parameters.G={ lognormal = [26, 0.1], box = [1e11, 3e11] }")
    assert differences(study, swapped) == ["parameters: ['G', 'v0'] != ['v0', 'G']"]


def test_saved_steps(load):
    assert load(SOLID, "output.every=40").saved_steps().tolist() == [0, 40, 80, 100]
    study = load(SOLID, "output={ every = 40, first = 1, steps = [7, 41, 500] }")
    assert study.saved_steps().tolist() == [0, 1, 7, 41, 81, 100]


def test_a_study_as_people_type_it(load, tmp_path):
    (tmp_path / "my données").mkdir()
    (tmp_path / "my données" / "new.csv").touch()
    typed = r"""
    [Parameters]
    rho = { Uniform = ["26.6", 2.94D+1] }   # it's 1.0D+3 "here"
    [MODEL]
    Type = “Lorenz”
    rho = "rho"
    [time]
    step = .001
    steps = 2.5e4
    chebyshev = True
    [samples]
    file = ".\my données\new.csv"
    [learning]
    algorithm = "Semi_Online"
    """
    assert load(typed) == load(LORENZ, "samples.file=my données/new.csv")
    assert load(typed.replace("\\", "\\\\")) == load(typed)


def test_overrides(load):
    study = load(LORENZ, "Grid.Level=2", "samples.exact=all", "parameters.rho=28", "learning.correction=false")
    assert (study.grid.level, study.samples.exact, study.learning.correction) == (2, "all", False)
    assert study.parameters["rho"].arguments == (28, 28)
    assert load(LORENZ, "model.rho=28", "parameters.rho=").parameters == {}
    assert load(LORENZ, "samples.count=4", "samples.exact=8").samples.exact == 4


def test_an_outside_solver_may_use_parameters_that_no_key_names(load):
    assert list(load(LORENZ, "model.rho=28", "solver.runs=samples.csv").parameters) == ["rho"]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (LORENZ, "grid.levle=2", "grid.levle: unknown key. Did you mean 'level'?"),
        (LORENZ, "sample.count=2", "sample: unknown key. Did you mean 'samples'?"),
        (LORENZ, "model.type=lorentz", "Did you mean 'lorenz'?"),
        (LORENZ, "model.sigma=roh", "model.sigma: 'roh' is not defined in [parameters]. Did you mean 'rho'?"),
        (LORENZ, "model.rho=28", "parameters.rho: the model never uses this parameter"),
        (LORENZ, "model.sigma=nan", "model.sigma: nan is not a finite number"),
        (LORENZ, "model.sigma=log(-1)", "model.sigma: 'log(-1)' is not a finite number"),
        (LORENZ, "model.initial=[1, 2]", "model.initial: expected 3 values"),
        (LORENZ, "parameters.rho.uniform=[2, 1]", "parameters.rho.uniform: the range is reversed"),
        (LORENZ, "parameters.rho.normal=[2, 1]", "not both uniform and normal"),
        (LORENZ, "parameters.rho={ normal = [2, -1] }", "cannot be negative"),
        (LORENZ, "parameters.rho={ loguniform = [0, 1] }", "must be positive"),
        (LORENZ, "parameters.rho={ triangular = [0, 2, 1] }", "the mode"),
        (LORENZ, "parameters.rho={ scipy = 'weibul_min' }", "Did you mean 'weibull_min'?"),
        (LORENZ, "parameters.rho={ scipy = 'weibull_min' }", "takes (c, loc, scale)"),
        (LORENZ, "parameters.rho.box=[0, 30]", "inside the distribution's support"),
        (LORENZ, "parameters.rho={ kind = 'normal' }", "parameters.rho.kind: unknown key"),
        (LORENZ, "parameters.rho={}", "or samples.file"),
        (LORENZ, "time.step=0", "time.step: must be positive"),
        (LORENZ, "time.steps=2.5", "time.steps: 2.5 is not a whole number"),
        (LORENZ, "time.steps=", "time.steps: this key is needed"),
        (LORENZ, "time.scheme=verlet", "backward-euler, dormand-prince, euler, "),
        (LORENZ, "time.steps=1e9; output.every=1", "1,000,000,000 times"),
        (LORENZ, "time=3", "time: expected a table"),
        (LORENZ, "samples.file=sample.csv", "Did you mean 'samples.csv'?"),
        (LORENZ, "samples.file=samples.csv; analysis.sobol=true", "independent"),
        (LORENZ, "learning.library=elastic", "for solids"),
        (LORENZ, "learning.terms=['x0']", "only python and stencil"),
        (LORENZ, "analysis.scales.velocity=1", "not a nodal field"),
        (LORENZ, "solver={}", "either runs"),
        (LORENZ + "step = 2", "title=a", "line 10"),
        (LORENZ + "STEP = 2", "title=a", "time.step: is given twice"),
        ("a = " + "[" * 5000, "title=a", "limit of 20"),
        (SOLID, "model.blocks.1.bulk_modulus=-1", "model.blocks.1.bulk_modulus: must be positive"),
        (SOLID, "model.blocks.1.density=x", "'x' is not defined"),
        (SOLID, "model.blocks.2.density=1", "model.blocks.2.bulk_modulus: this key is needed"),
        (SOLID, "model.conditions.1.value=1", "is a list of 1"),
        (SOLID, "model.conditions.0.components=w", "some of x, y and z"),
        (SOLID, "model.loads.0.kind=nodal_force", "needs a nodeset"),
        (SOLID, "model.mesh.refine=1000", "at most 50, not 1,000"),
        (SOLID, "parameters.t=1", "keeps the names"),
        (SOLID, "grid.level.V0=1", "Did you mean 'v0'?"),
        (SOLID, "samples.correlation=[[1, 2], [2, 1]]", "positive definite"),
        (SOLID, "samples.correlation=[[1]]", "1 rows for 2"),
        (SOLID, "quantities.Peak.nodeset=1", "one place"),
        (PYTHON, "model.rates=model.py", "a file and a function"),
        (PYTHON, "model.rates=modle.py:rates", "Did you mean 'model.py'?"),
        (PYTHON, "learning.terms=['x2']", "'x2' is not a state"),
        (PYTHON, "model.initial_velocity=[0, 0]; time.scheme=quasistatic", "does not suit"),
    ],
    ids=lambda value: "study" if "\n" in value else value[:30],
)
def test_refusals_name_the_file_and_the_cause(load, text, overrides, message):
    with pytest.raises(InputError, match=rf"study\.toml.*{re.escape(message)}"):
        load(text, *overrides.split("; "))
