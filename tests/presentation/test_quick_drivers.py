import os
import sys
from pathlib import Path

import launch
import numpy as np
import pytest
from studies import error

from dynsc_hpc import Result

DRIVERS = Path(__file__).resolve().parents[2] / "drivers"
MAPS = {f"{field}-{measure}" for field in ("displacement", "velocity") for measure in ("average", "maximum")}

pytestmark = pytest.mark.launches


def external_loads(name, folder, *options, ranks=None, status=0):
    assert os.access(DRIVERS / f"{name}.py", os.X_OK)
    done = launch.mpiexec(ranks, sys.executable, DRIVERS / f"{name}.py", "-o", folder, *options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    return done


def drawn(folder):
    return {path.stem for path in folder.glob("*.png")}


def test_lorenz(tmp_path):
    external_loads("lorenz", tmp_path, "--quick")
    assert drawn(tmp_path) == {"errors", "trajectory", "sparse-grids", *(f"density-t{t}" for t in (0.05, 0.5, 5, 50))}
    with Result(tmp_path / "level-1") as few, Result(tmp_path / "level-3") as many:
        (index,) = np.flatnonzero(np.isclose(few.times, 10))
        assert (len(few["parameters/collocation"]), len(many["parameters/collocation"])) == (7, 69)
        assert 1e6 * error(few)[index] < error(many, "state_sc")[index]
        assert many.study.samples.exact_from == tmp_path / "level-1"


def test_the_bar_stops_and_goes_on(tmp_path):
    assert (
        external_loads("bar_impact", tmp_path, "--quick", "--walltime", "0:01", ranks=2, status=75).stderr.count(
            "Stopped"
        )
        == 1
    )
    assert not drawn(tmp_path)
    assert (
        "level-1" in external_loads("bar_impact", tmp_path, status=2).stderr
    )  # the full size does not fit this folder
    external_loads("bar_impact", tmp_path, "--quick", ranks=2)
    assert drawn(tmp_path) == {*MAPS, "wasserstein", "errors"}
    with Result(tmp_path / "level-1") as first, Result(tmp_path / "level-2") as second:
        assert "resumed_from" in first.file.attrs
        assert error(first)[-1] > 1e-5 and error(second)[-1] < 1e-11


def test_notch(tmp_path):
    external_loads("notch_impact", tmp_path, "--quick", "--walltime", "0", status=75)
    external_loads("notch_impact", tmp_path, "--quick")
    assert drawn(tmp_path) == {*MAPS, "wasserstein", "errors", "setup"}
    with Result(tmp_path / "default") as ours, Result(tmp_path / "published") as theirs:
        assert (error(ours) < error(ours, "state_sc"))[1:].all() and error(ours)[-1] < error(theirs)[-1] < 1e-2


def test_a_driver_whose_samples_fail_exits_with_3(tmp_path):
    study = DRIVERS.parent / "tests/faults/inputs/blown_up_left_out_of_probability/s.toml"
    script = f"from campaign import drive; drive(lambda campaign: campaign.solve('a', {str(study)!r}, {{}}), '')"
    done = launch.mpiexec(None, sys.executable, "-c", script, "-o", tmp_path, cwd=DRIVERS)
    assert done.returncode == 3 and "blew up" in done.stderr, done.stderr
