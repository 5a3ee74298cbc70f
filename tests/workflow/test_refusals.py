"""Bad studies are refused before any work, once, with the cause and no traceback."""

from types import SimpleNamespace

import launch
import pytest
from studies import INPUT, ode, run

import dynsc_hpc
from dynsc_hpc.parallel.team import world
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow import resource_plan as plan
from dynsc_hpc.workflow.setup import set_up

BAD_STUDIES = [
    ("notch_impact", {"time.stpes": 3}, r"time\.stpes.*'steps'"),
    ("lorenz", {"parameters.rho.uniform": [30, 20]}, r"parameters\.rho"),
    ("notch_impact", {"model.mesh": "absent.g"}, r"absent\.g"),
    ("notch_impact", {"model.conditions.0.nodeset": 9}, r"conditions\.0\.nodeset.*no node set '9'"),
    ("notch_impact", {"time.step": 8e-8}, r"time\.step: 8e-08 is above the stable step, 7\.\d+e-08"),
    ("bar_impact", {"time.step": 0.02}, r"above the stable step, 0\.019"),
    ("notch_impact", {"learning.library": "monomial", "learning.degree": 5}, r"3,819,815 terms"),
    ("bar_impact", {"learning.max_bytes": 1000}, r"max_bytes.*21,008 bytes"),
    ("lorenz", {"time.steps": 30_000}, r"3 snapshots, fewer than the 56 terms"),
    ("notch_impact", {"model.mesh.refine": 50}, r"146,125,000 elements need"),
    ("notch_impact", {"output.every": 1, "samples.count": 100_000}, r"needs \d+ TB.*output\.every"),
]
BAD_FUNCTIONS = [
    ("def rates(x, p):\n    return x[0]\n", r"returned ndarray of shape \(3,\).*\(2, 3\)"),
    ("def rates(x, p):\n    return x.T\n", r"shape \(3, 2\)"),
    ("def rates(x, p):\n    return x[0], x[1], x[0]\n", r"3 rows"),
    ("def rates(x, p):\n    x * 2\n", r"returned NoneType"),
    ("def rates(x, p):\n    return x / x\n", r"NaN or infinity for x1 at the initial state"),
    ("def rates(x, p):\n    return x * p['Kk']\n", r"at line 3, it reads p\['Kk'\].*'k'"),
    ("def rates(x):\n    return x\n", r"TypeError.*1 positional"),
    ("def rate(x, p):\n    return x\n", r"no such function.*'rate'"),
    ("def rates(x, p)\n", r"cannot be imported.*SyntaxError"),
    ("def rates(x, p):\n    return x\ndef forcing(t, x, p):\n    return 1\n", r"forcing returned int"),
]


@pytest.mark.parametrize(("study", "keys", "message"), BAD_STUDIES)
def test_a_bad_study(tmp_path, study, keys, message):
    with pytest.raises(dynsc_hpc.InputError, match=rf"{study}\.toml.*{message}"):
        run(study, tmp_path / "out", keys)
    assert not (tmp_path / "out").exists()


@pytest.mark.mpi
@pytest.mark.parametrize(("code", "message"), BAD_FUNCTIONS)
def test_check_says_what_is_wrong_with_a_function(shared_tmp, code, message):
    with pytest.raises(dynsc_hpc.InputError, match=rf"model\.py:.*{message}"):
        dynsc_hpc.check(ode(shared_tmp, code, {"k": [1, 2]}, [1, 0], 0.1, 100))


def test_exact_samples_of_an_edited_model_or_of_swapped_parameters(tmp_path):
    code, shared = "def rates(x, p):\n    return p['a'] - p['b'] * x\n", {"samples.exact_from": "first"}
    run(ode(tmp_path, code, {"a": [1, 2], "b": [1, 2]}, [3], 0.01, 100), tmp_path / "first").close()
    with pytest.raises(dynsc_hpc.InputError, match=r"does not match: parameters: \['a', 'b'\] != \['b', 'a'\]"):
        dynsc_hpc.check(ode(tmp_path, code, {"b": [1, 2], "a": [1, 2]}, [3], 0.01, 100), shared)
    with pytest.raises(dynsc_hpc.InputError, match=r"does not match: .*\(model\.rates\) has changed"):
        dynsc_hpc.check(ode(tmp_path, code.replace("-", "+"), {"a": [1, 2], "b": [1, 2]}, [3], 0.01, 100), shared)


def test_a_block_with_no_material(tmp_path):
    text = (INPUT / "notch_impact.toml").read_text().splitlines()
    (tmp_path / "s.toml").write_text("\n".join(line for line in text if not line.startswith(("blocks.2", "glass_"))))
    with pytest.raises(dynsc_hpc.InputError, match=r"block 2 \(glass\) of .* has no material"):
        dynsc_hpc.check(tmp_path / "s.toml")


def test_fewer_snapshots_than_the_highest_terms_is_a_warning(tmp_path, caplog):
    result = run("lorenz", tmp_path, {"time.steps": 300_000, "samples.count": 2})
    assert "30 snapshots, fewer than the 56 terms" in caplog.text
    assert result["errors/dynamics_sc/state/average"][-1] < 1e-9


def test_a_study_beyond_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "node_memory", lambda: 10**8)
    with pytest.raises(dynsc_hpc.InputError, match=r"needs .* of memory a rank, and there is 100 MB"):
        run("bar_impact", tmp_path / "out")


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ({"model.blocks.1.material": "j2", "model.blocks.1.yield_stress": 1e12}, 5 * 7 * 8 * 8),
        ({"time.scheme": "newmark"}, 24 * 24 * 8),
    ],
    ids=["histories", "matrices"],
)
def test_the_predicted_memory_grows_with_what_each_element_needs(keys, least, monkeypatch):
    """`least` counts the bytes of five runs' seven numbers at eight points, or of an element's matrix."""
    monkeypatch.setattr(plan.psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=0, vms=0))
    memory = []
    for more in ({}, keys):
        study = load_study(INPUT / "cantilever.toml", {"learning.library": "none", **more})
        with set_up(study, world().alone(), 1) as setup:
            memory.append(plan.ResourcePlan(setup).memory / len(setup.model.mesh.elements))
    assert memory[1] - memory[0] > least


def test_check_predicts_the_disk(tmp_path, capsys):
    keys = {"time.steps": 4000, "samples.exact": 3, "analysis.wasserstein": False}
    dynsc_hpc.check(INPUT / "bar_impact.toml", keys)
    predicted = float(capsys.readouterr().out.split("disk:")[1].split("MB")[0])
    run("bar_impact", tmp_path, keys)
    assert predicted == pytest.approx(sum(path.stat().st_size for path in tmp_path.iterdir()) / 1e6, rel=0.05)


def test_a_result_of_a_newer_format(tmp_path):
    import h5py

    with h5py.File(tmp_path / "result.h5", "w") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(dynsc_hpc.InputError, match=r"format version 99.*Upgrade"):
        dynsc_hpc.restart(tmp_path)


@pytest.mark.launches
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "time.step=1"], "stable step"),
        (["--mesh-prats", "2"], "--mesh-prats"),
        ([], "already holds a result"),
    ],
)
def test_the_command_refuses_once_with_status_two(tmp_path, arguments, cause):
    if not arguments:
        (tmp_path / "result.h5").write_text("mine")
    done = launch.dynsc("run", INPUT / "bar_impact.toml", "-o", tmp_path, *arguments, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count(cause) == 1 and "Traceback" not in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * (not arguments)
