"""The product as a newcomer meets it: installed afresh, and driven by the manual's own commands."""

import re
import shlex
import shutil
import subprocess
import sys

import launch
import private_slurm
import pytest
from manual_pages import ROOT, blocks, follow, run_notebook, shell

import dynsc_hpc
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.study.examples import copy_example, example_names
from dynsc_hpc.study.load import load_study

PENDULUM_MEAN = -0.320
"""The mean angle at the end of the README's example, by solve_ivp and quadrature. 512 samples scatter by 0.012."""


def number_after(words, text):
    return float(re.search(rf"{words} (-?\d[\d.e-]*)", text)[1])


@pytest.mark.launches
def test_the_notebook_tutorial(tmp_path):
    notebook, bars = run_notebook("docs/tutorials/notebook.md", tmp_path)
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.outputs)
    summary, plot = (cell.outputs[-1].data for cell in notebook.cells[2:4])
    assert ">met: " in summary["text/html"] and "<img" in summary["text/html"] and "image/png" in plot
    assert any("<progress" in each for each in bars) and bars[-1] == ""
    assert 0.1 < number_after("probability", printed) < 0.3
    assert number_after("difference is", printed) < 1e-3  # from SciPy, in kelvin


@pytest.mark.launches
def test_the_tutorial_of_a_gmsh_part(tmp_path):
    printed = follow("docs/tutorials/part.md", tmp_path, "shelf.toml")
    assert 0.42 < number_after("with probability", printed) < 0.54 and "warning" not in printed
    assert int(re.search(r"load has a part in (\d+)%", printed)[1]) > 90
    with dynsc_hpc.Result(tmp_path / "shelf") as result:
        assert result.file.attrs["accuracy_met"]
    assert "1,017 TET10" in (tmp_path / "shelf" / "report.html").read_text()
    shutil.rmtree(tmp_path)


@pytest.mark.system
def test_the_cluster_tutorial(tmp_path):
    site = {"REPOSITORY": str(ROOT), "DYNSC_PYTHON": sys.executable}
    if mpi().get_vendor()[0] == "Open MPI":  # Debian's srun has PMIx only with a development package
        site["DYNSC_LAUNCHER"] = " ".join(launch.launcher())
    with private_slurm.cluster() as slurm:
        printed = follow("docs/tutorials/cluster.md", tmp_path, "herd.toml", **site, **slurm.environment)
    assert "prey' = +1 prey -0.5 prey predators" in printed and "The tolerance was met: True" in printed


@pytest.mark.launches
def test_make_run(tmp_path):
    assert blocks("README.md")[0][1].split("\n")[0].startswith("make run")
    done = shell(f"make run OUT={tmp_path}/out", ROOT, MAKEFLAGS="")
    assert re.search(r"displacement: measured errors.*Dynamics SC \d\.\de-04, State SC \d\.\de-02", done.stdout)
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
    code, install, use = (text for _, text in blocks("README.md")[1:4])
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

    # The dependencies stay installed.
    shell(f"pip uninstall --yes dynsc-hpc; pip install git+{repository.as_uri()}", tmp_path, programs, **quiet)
    shell(use, tmp_path, programs, **quiet)
    assert ">met: " in (tmp_path / "epidemic" / "report.html").read_text()
    code += "print('the mean at the end:', result['statistics/dynamics_sc/state/mean'][-1, 0, 0])"
    printed = shell(f"python -c {shlex.quote(code)}", tmp_path, programs, **quiet).stdout
    assert abs(number_after("at the end:", printed) - PENDULUM_MEAN) < 0.05 and (tmp_path / "pendulum.png").exists()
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
