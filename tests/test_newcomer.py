"""The product as a newcomer meets it: installed afresh, and driven by the manual's own commands."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import launch
import pytest

import dynsc_hpc
from dynsc_hpc.study.examples import copy_example, example_names
from dynsc_hpc.study.load import load_study

ROOT = Path(__file__).resolve().parents[1]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def shell(script, folder, programs=Path(sys.executable).parent, **env):
    env["PATH"] = f"{programs}{os.pathsep}{os.environ['PATH']}"
    done = launch.mpiexec(None, "bash", "-ec", script, cwd=folder, env=env, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.launches
def test_the_tutorial(tmp_path):
    for kind, text in blocks("docs/tutorial.md"):
        if kind == "toml":
            (tmp_path / "beam.toml").write_text(text)
            continue
        done = shell(text if kind == "sh" else f"python -c {shlex.quote(text)}", tmp_path)
        if kind == "python":
            assert 0.05 < float(re.search(r"probability ([\d.]+)", done.stdout)[1]) < 0.95
    with dynsc_hpc.Result(tmp_path / "beam") as result:
        assert result.complete and result["steps"][-1] == 1500
        assert result["errors/dynamics_sc/displacement/average"][()].max() < 1e-3


@pytest.mark.launches
def test_make_run(tmp_path):
    assert blocks("README.md")[0][1].split("\n")[0].startswith("make run")
    done = shell(f"make run OUT={tmp_path}/out", ROOT, MAKEFLAGS="")
    assert re.search(r"displacement error.*Dynamics SC \d\.\de-04, State SC \d\.\de-02", done.stdout)
    assert "Notch impact" in (tmp_path / "out" / "report.html").read_text()
    shutil.rmtree(tmp_path / "out")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's files as a repository of their own, so that what is not yet committed is tested too."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("dynsc_hpc", "input"):
        shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    shell("git init -q; git add .; git -c user.name=test -c user.email=test@localhost commit -qm all", folder)
    return folder


@pytest.mark.launches
@pytest.mark.timeout(900)
def test_a_clean_install_from_a_wheel_and_then_from_git(tmp_path, repository):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    programs = tmp_path / "env" / "bin"
    install, use, code = (text for _, text in blocks("README.md")[1:4])
    assert install.strip() == 'pip install ".[mpich]"'
    # pip reads PIP_NO_COMPILE=0 as "do not compile". Byte code is made at first use, and kept.
    quiet = {"PIP_QUIET": "1", "PIP_NO_COMPILE": "0", "PYTHONDONTWRITEBYTECODE": ""}

    shell(f"python -m build --wheel --outdir {tmp_path} {repository}", tmp_path)
    shell("pip install dynsc_hpc-*.whl", tmp_path, programs, **quiet)
    without = launch.mpiexec(None, programs / "dynsc", "check", "x.toml", env={"MPI4PY_LIBMPI": "absent.so"})
    assert without.returncode == 2 and "mpich" in without.stderr and "Traceback" not in without.stderr
    shell(f"pip install {next(tmp_path.glob('*.whl'))}[mpich]", tmp_path, programs, **quiet)
    # A home that cannot be written: the kernels are compiled into a temporary folder.
    script = "dynsc example oscillator; mpiexec -n 2 dynsc run oscillator.toml -o homeless --set samples.count=16"
    shell(script, tmp_path, programs, HOME="/dev/null", XDG_CACHE_HOME="", DYNSC_CACHE="", **quiet)
    with dynsc_hpc.Result(tmp_path / "homeless") as result:
        assert result["errors/dynamics_sc/state/average"][-1] < 1e-3

    # The dependencies stay installed. `make run` has the README's study at its full size.
    shell(f"pip uninstall --yes dynsc-hpc; pip install git+{repository.as_uri()}", tmp_path, programs, **quiet)
    shell(f"{use.rstrip()} --set samples.count=16 --set samples.exact=0", tmp_path, programs, **quiet)
    assert float(shell(f"python -c {shlex.quote(code)}", tmp_path, programs).stdout.split()[-1]) < 1e-3
    with dynsc_hpc.Result(tmp_path / "out") as result:
        assert result.complete and result["statistics/dynamics_sc/displacement/std"][-1].max() > 0
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_nothing_heavy(flag):
    done = launch.mpiexec(None, sys.executable, "-X", "importtime", "-m", "dynsc_hpc", flag)
    assert done.returncode == 0 and "dynsc" in done.stdout
    assert not re.search(r"\b(numpy|numba|mpi4py|h5py|pydantic)\b", done.stderr)


@pytest.mark.parametrize("name", example_names())
def test_an_example_comes_with_all_its_files(tmp_path, name):
    study = next(path for path in copy_example(name, tmp_path) if path.suffix == ".toml")
    assert load_study(study).parameters


def test_an_example_overwrites_nothing(tmp_path):
    (tmp_path / "epidemic.py").write_text("mine")
    with pytest.raises(dynsc_hpc.InputError, match=r"epidemic\.py exists"):
        copy_example("epidemic", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(dynsc_hpc.InputError, match="Did you mean 'notch_impact'"):
        copy_example("notch-impact", tmp_path)


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert not anchor or anchor in anchors, f"{page.name} links to {target}#{anchor}"
