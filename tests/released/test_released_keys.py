"""Each key and choice of the released study file is taken, and means what it did."""

import shutil
import tomllib

import format_1
import numpy as np
import pytest
import scipy.stats
import tomli_w
from format_1 import STORED, assert_close, solutions

import dynsc_hpc

DECAY = "def rates(x, p):\n    return -p['k'] * x\n"
FREE_BAR = {
    "type": "solid",
    "mesh": str(STORED / "solid" / "bar.g"),
    "blocks": {name: {"material": "neohookean", "density": 2, "bulk_modulus": 3, "shear_modulus": 1} for name in "12"},
}
DECK = """genesis input file: bar.g
exodus output file: bar.e
initial time: 1
final time: 2
number of load steps: 10
output frequency: 4
output fields: displacement
time integration scheme: explicit
material parameters: soft neohookean density 2 bulk_modulus 3 shear_modulus 1
element block: block_1 soft
element block: block_2 soft
boundary condition: prescribed_velocity tip x "1e-3 * (1 + y)"
"""


def write(folder, keys, code=DECAY):
    (folder / "model.py").write_text(code)
    (folder / "study.toml").write_text(tomli_w.dumps(keys))
    return folder / "study.toml"


def run(study, overrides=(), name="out"):
    assert dynsc_hpc.run(study, study.parent / name, overrides, quiet=True) == 0
    return dynsc_hpc.Result(study.parent / name)


@pytest.fixture
def decay(tmp_path):
    """A study of x' = -k·x."""
    model = {"type": "python", "rates": "model.py:rates", "initial": [1]}
    keys = {"parameters": {"k": {"uniform": [1, 2]}}, "model": model, "time": {"step": 0.02, "steps": 40}}
    return write(tmp_path, keys | {"samples": {"count": 8}})


def assert_decays(result, start=0):
    truth = np.exp(-np.outer(result.times - start, result["parameters/samples"][:, 0]))
    assert_close(result["statistics/dynamics_sc/state/mean"][:, 0, 0], truth.mean(axis=1), 1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {"title": "Decay", "time.start": 3, "time.scheme": "rk4", "time.chebyshev": False},
        {"time.tolerance": 1e-9, "time.max_iterations": 20, "time.petsc_options": "", "checkpoint.every_seconds": 5},
        {"samples.seed": 7, "samples.method": "sobol", "samples.exact": "all", "analysis.scales.state": 2},
        {"samples.method": "lhs", "samples.exact": 2, "analysis.wasserstein": False, "output.trajectories": False},
        {"grid.kind": "tensor", "grid.level": 2, "learning.algorithm": "offline", "learning.library": "monomial"},
        {"grid.kind": "smolyak", "grid.tolerance": 1e-6, "grid.max_runs": 9, "learning.algorithm": "semi-online"},
        {"learning.degree": 1, "learning.coupling_degree": 1, "learning.terms": ["sin(x0)"], "learning.ridge": 1e-3},
        {"learning.every": 2, "learning.segment": 10, "learning.max_snapshots": 8, "learning.max_bytes": "500 MB"},
        {"learning.correction": False, "learning.tolerance": 1e-3, "learning.perturb": 0},
        {"learning.correction": True, "learning.tol_abs": 1e-6, "learning.tol_rel": 1e-4, "learning.perturb": 0.2},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_settings_are_stored_and_leave_the_answer_right(decay, keys):
    with run(decay, keys) as result:
        assert_decays(result, keys.get("time.start", 0))
        assert ("trajectories/dynamics_sc/state" in result) == keys.get("output.trajectories", True)
        for key, value in keys.items():
            found = tomllib.loads(result.file.attrs["study"])
            for part in key.split("."):
                found = found[part]
            assert found == (500_000_000 if value == "500 MB" else value), key


def test_saved_steps_and_the_default_samples(decay):
    keys = ["output.every=15", "output.first=2", "output.steps=[5, 99]", "samples.count=", "grid.level={ k = 2 }"]
    with run(decay, keys) as result:
        assert list(result["steps"]) == [0, 2, 5, 17, 32, 40]
        assert result["parameters/weights"].shape == (512, 5)


def test_each_distribution(decay):
    stats = scipy.stats
    laws = [
        ({"uniform": [1, 2]}, stats.uniform(1, 1)),
        ({"loguniform": [1, 9]}, stats.loguniform(1, 9)),
        ({"normal": [3, 0.5], "box": [1, 5]}, stats.norm(3, 0.5)),
        ({"truncnormal": [3, 2, 1, 4]}, stats.truncnorm(-1, 0.5, 3, 2)),
        ({"lognormal": [1, 0.2]}, stats.lognorm(0.2, scale=np.e)),
        ({"beta": [2, 5, 1, 3]}, stats.beta(2, 5, 1, 2)),
        ({"triangular": [0, 1, 4]}, stats.triang(0.25, 0, 4)),
        ({"scipy": "weibull_min", "args": [2], "kwargs": {"scale": 3}}, stats.weibull_min(2, scale=3)),
    ]
    names = ["k", *"abcdefg"]
    keys = {f"parameters.{name}": law for name, (law, _) in zip(names, laws, strict=True)}
    with run(decay, keys | {"samples.method": "lhs", "samples.count": 16}) as result:
        assert result.lines("parameters/names") == names
        for column, (_, law) in zip(result["parameters/samples"][()].T, laws, strict=True):
            assert sorted(np.floor(16 * law.cdf(column))) == list(range(16))
        assert np.ptp(result["parameters/collocation"][:, 2]) == pytest.approx(4)


def test_correlated_samples_and_a_constant(decay):
    keys = {"parameters.a": {"uniform": [0, 1]}, "samples.correlation": [[1, -0.99], [-0.99, 1]], "samples.count": 32}
    with run(decay, keys) as result:
        assert np.corrcoef(result["parameters/samples"][()].T)[0, 1] < -0.9
    with run(decay, {"parameters.start": 3, "model.initial": ["start"]}, "constant") as result:
        assert result["statistics/dynamics_sc/state/mean"][0, 0, 0] == 3


def test_samples_from_a_table_and_exact_runs_from_a_result(decay):
    (decay.parent / "k.csv").write_text("Measured\n\nnote;K\na;1,25\nb;2\nc;1,5\n")
    keys = {"parameters.k": {}, "samples.file": "k.csv", "samples.count": 3, "samples.exact": 2}
    with run(decay, keys) as first, run(decay, keys | {"samples.exact_from": "out"}, "again") as second:
        assert list(first["parameters/samples"][:, 0]) == [1.25, 2, 1.5] and second.file.attrs["exact_known"]
        np.testing.assert_array_equal(first["trajectories/exact/state"], second["trajectories/exact/state"])
        assert_decays(second)


@pytest.mark.parametrize(
    ("scheme", "factor"), [("euler", 1 - 0.03), pytest.param("backward-euler", 1 / 1.03, marks=pytest.mark.petsc)]
)
def test_schemes_of_first_order(decay, scheme, factor):
    with run(decay, {"time.scheme": scheme, "parameters.k": 1.5, "samples.exact": 1}) as result:
        assert result["trajectories/exact/state"][-1, 0, 0, 0] == pytest.approx(factor**40, rel=1e-8)


@pytest.mark.parametrize("scheme", ["verlet", pytest.param("newmark", marks=pytest.mark.petsc)])
def test_a_model_of_second_order(decay, scheme):
    with run(decay, {"model.initial_velocity": [0], "model.names": ["angle"], "time.scheme": scheme}) as result:
        truth = np.cos(np.outer(result.times, np.sqrt(result["parameters/samples"][:, 0])))
        assert result.components == ("angle",)
        assert_close(result["trajectories/dynamics_sc/displacement"][:, :, 0, 0], truth, 1e-3)


def test_every_function_and_operator_of_an_expression(decay):
    same = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt cbrt abs sign floor ceil round"
    values = {f"{name}(0.3)": getattr(np, name)(0.3) for name in same.split()} | {
        "asin(0.5) + acos(0.5) + atan(1) + atan2(1, 1)": np.pi,
        "pow(2, 3) + hypot(3, 4) + min(1, 2) + max(1, 2) + erf(1) + erfc(1) + 0 * PI": 17,
        "-2^2 + 2**3^2 - 7 % 4 / 2": 506.5,
        "(1 < 2 && 2 <= 2 || 1 > 2) + (1 == 1) + (1 != 1) + !(1 >= 2) ? 1.0D+1 : .5": 10,
    }
    with run(decay, {"learning.degree": 1, "model.initial": list(values)}) as result:
        assert result["trajectories/dynamics_sc/state"][0, 0, 0] == pytest.approx(list(values.values()))


def test_the_lorenz_system_and_the_bar(tmp_path):
    lorenz = {"type": "lorenz", "rho": 20, "sigma": 5, "beta": 2, "initial": [1, 2, 3]}
    with run(write(tmp_path, {"model": lorenz, "time": {"step": 0.1, "steps": 1, "scheme": "euler"}})) as result:
        assert result["trajectories/exact/state"][-1, 0, 0] == pytest.approx([1.5, 3.5, 2.6])
    bar = {"type": "bar", "length": 3, "density": 2, "speed": 0.1, "eps1": 2, "eps2": 0, "elements": 12}
    with run(write(tmp_path, {"model": bar, "time": {"step": 0.05, "steps": 10}}), name="bar") as result:
        assert np.ptp(result["mesh/coordinates"]) == 3 and result["mesh/coordinates"].shape[0] == 13
        assert np.abs(result["trajectories/exact/displacement"][-1]).max() == pytest.approx(0.05, rel=1e-3)


def test_loads_move_a_free_solid_by_their_sum(tmp_path):
    loads = [
        {"kind": "body_force", "components": "x", "value": 1e-3},
        {"kind": "body_force", "block": 2, "components": "y", "value": "2e-3"},
        {"kind": "nodal_force", "nodeset": 2, "components": "z", "value": "1e-3 * x / 2"},
    ]
    with run(write(tmp_path, {"model": FREE_BAR | {"loads": loads}, "time": {"step": 0.1, "steps": 10}})) as result:
        masses = np.repeat([0.25, 0.5, 0.25], 4)
        assert masses @ result["trajectories/exact/velocity"][-1, 0] == pytest.approx([2e-3, 2e-3, 4e-3])


@pytest.mark.parametrize("scheme", ["verlet", pytest.param("quasistatic", marks=pytest.mark.petsc)])
def test_prescribed_displacements(tmp_path, scheme):
    conditions = [
        {"kind": "prescribed_displacement", "nodeset": "wall", "components": "xyz", "value": 0},
        {"kind": "prescribed_displacement", "nodeset": "tip", "components": "x", "value": 0},
    ]
    study = write(tmp_path, {"model": FREE_BAR | {"conditions": conditions}, "time": {"step": 0.1, "steps": 4}})
    with run(study, ["model.conditions.1.value=1e-3 * t * (1 + z)", f"time.scheme={scheme}"]) as result:
        assert result["trajectories/exact/displacement"][-1, 0, 8:, 0] == pytest.approx([4e-4, 8e-4] * 2)


def test_a_deck_alone_and_in_a_study(tmp_path):
    shutil.copy(STORED / "solid" / "bar.g", tmp_path)
    (tmp_path / "bar.in").write_text(DECK)
    with run(tmp_path / "bar.in") as result:
        assert result.times == pytest.approx([1, 1.1, 1.5, 1.9, 2]) and result.methods == ("exact",)
        assert result["trajectories/exact/displacement"][-1, 0, 8:, 0] == pytest.approx([1e-3, 1e-3, 2e-3, 2e-3])
    model = {"deck": "bar.in", "blocks": {"1": {"shear_modulus": 1.1}}, "conditions": {"0": {"value": 3e-3}}}
    with run(write(tmp_path, {"model": model}), name="changed") as result:
        assert result["trajectories/exact/displacement"][-1, 0, 8:, 0] == pytest.approx([3e-3] * 4)


def test_the_generated_plate(tmp_path):
    model = FREE_BAR | {"mesh": {"generate": "notched-plate", "refine": 1}}
    with run(write(tmp_path, {"model": model, "time": {"step": 1e-3, "steps": 1}})) as result:
        assert result["mesh/coordinates"].shape == (2558, 3)
        assert result.lines("mesh/block_names") == ["aluminium", "glass"]


def test_quantities_quantiles_limits_and_indices(stored):
    keys = {
        "quantities.at": {"field": "state", "component": "heat", "point": [2.1], "limit": 0.4},
        "quantities.mean": {"field": "state", "component": 0, "reduce": "mean", "peak": True},
        "analysis": {"sobol": True, "sobol_samples": 8, "quantiles": [0.25], "limits": {"state": 0.4}},
    }
    with run(stored / "stencil" / "study.toml", keys) as result:
        heat = solutions(format_1.ring, result)[..., 0]
        assert_close(result["quantities/at/dynamics_sc"], heat[:, :, 2], 1e-3)
        assert_close(result["quantities/at/exceedance"][:, 0], (heat[:, :, 2] > 0.4).mean(axis=1), 1e-12)
        assert_close(result["quantities/mean/dynamics_sc"], np.maximum.accumulate(heat.mean(axis=2)), 1e-3)
        assert_close(result["quantiles/state"][:, 0, 0, :, 0], np.quantile(heat, 0.25, axis=1), 1e-3)
        assert_close(result["exceedance/state"][:, 0, :, 0], (heat > 0.4).mean(axis=1), 1e-12)
        assert result["quantities/at/sobol/total"].shape == (4, 2)


def test_a_program_with_a_template(stored):
    here = stored / "command"
    (here / "input.txt").write_text("{stiffness} {start} {end} {step} {steps} {other}")
    keys = {"solver.template": "input.txt", "solver.output": "spring.h5", "samples.exact": 0}
    keys["solver.command"] = ["{python}", "solver.py", "{stiffness}", "{output}", "{deck}"]
    with run(here / "study.toml", keys) as result:
        assert_close(result["trajectories/dynamics_sc/state"], solutions(format_1.spring, result), 1e-5)
    *numbers, other = (here / "out" / "solver" / "run_1" / "input.txt").read_text().split()
    assert [float(number) for number in numbers] == pytest.approx([2, 0, 1.5, 0.025, 60]) and other == "{other}"
