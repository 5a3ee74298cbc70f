"""Each command, flag and exit status of the released `dynsc`."""

import format_1
import launch
import pytest
from format_1 import assert_close, solutions

import dynsc_hpc

pytestmark = pytest.mark.launches


def dynsc(line, folder, status=0, ranks=1):
    done = launch.dynsc(*line.split(), cwd=folder, ranks=ranks)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


def test_a_study_from_its_check_to_its_export(stored):
    here = stored / "stencil"
    assert dynsc("check study.toml --set samples.count=4 --mesh-parts 1", here)
    run = "run study.toml -o out --set samples.count=4 --set samples.seed=2 --mesh-parts 2 --until 30"
    dynsc(f"{run} --walltime 55:00 --quiet", here, status=75, ranks=2)
    dynsc("restart out --set time.steps=80 --mesh-parts 1 --until 1000 --walltime 1-00:00:00 -q", here)
    dynsc("sample out --output more --set samples.count=5 --mesh-parts 1 --walltime 3600 -q", here, ranks=2)
    dynsc('quantities more --set quantities.top={field="state"} -q', here)
    with dynsc_hpc.Result(here / "more") as result:
        truth = solutions(format_1.ring, result)
        assert truth.shape == (5, 5, 8, 1)
        assert_close(result["quantities/top/dynamics_sc"], truth.max(axis=(2, 3)), 1e-3)
    dynsc("export more --samples 0,3", here)
    assert (here / "more" / "export" / "result.pvd").is_file()


def test_the_other_commands(stored):
    assert dynsc("--version", stored).startswith("dynsc-hpc ") and "restart" in dynsc("--help", stored)
    dynsc("export solid/finished --format exodus", stored)
    dynsc("report runs/finished", stored)
    dynsc("example cantilever", stored)
    dynsc("check runs/study.toml --write-runs needed.csv", stored)
    dynsc("run study.toml -o finished", stored, status=2)
    for made in ("solid/finished/export/result.e", "runs/finished/report.html", "cantilever.toml", "needed.csv"):
        assert (stored / made).is_file()
