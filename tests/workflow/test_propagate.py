"""A study from a script: `propagate`, and its result as an xarray dataset."""

import math

import needs
import numpy as np
import pytest
import scipy.stats

import dynsc_hpc

TIMES = [0.1, 1 / 3, 1.5]
QUICK = {"analysis.wasserstein": False}


def propagate(*arguments, overrides=(), **options):
    return dynsc_hpc.propagate(*arguments, **{"samples": 12, **options}, overrides=QUICK | dict(overrides), quiet=True)


def states(result):
    return result["trajectories/dynamics_sc/state"][:, :, 0]


@pytest.mark.mpi
def test_a_closure_with_any_names_an_uncertain_start_and_constants(team):
    shift = 0.25

    def decay(s, u, rate, source, mixing):
        return mixing @ [source + shift - rate * math.fabs(u[0]), s]

    parameters = {"rate": scipy.stats.uniform(1, 2), "source": 0.5, "start": scipy.stats.norm(3, scale=0.1)}
    with propagate(decay, (0, 2), ["start", 1], parameters | {"mixing": np.eye(2)}, t_eval=np.array(TIMES)) as result:
        assert result.times.tolist() == [0, *TIMES, 2] and len(set(team.allgather(result.path))) == 1
        (rate, source, start), t = result["parameters/samples"][()].T, result.times[:, None]
        assert (source == 0.5).all() and 1 < rate.min() < 2 < rate.max() < 3 and abs(start.mean() - 3) < 0.1
        truth = 0.75 / rate + (start - 0.75 / rate) * np.exp(-rate * t)
        np.testing.assert_allclose(states(result)[..., 0], truth, atol=3e-3)
        np.testing.assert_allclose(states(result)[..., 1], 1 + t**2 / 2 + 0 * rate, atol=3e-3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A result of a function that exists only as a notebook's cell does."""
    cell, folder = {}, tmp_path_factory.mktemp("propagated") / "out"
    exec(compile("def f(t, y, k):\n    return -k * y[0], y[0]", "<cell>", "exec"), cell)
    keys = {"model.names": ["a", "b"], "samples.exact": 3, "quantities.last": {"field": "state", "component": "b"}}
    propagate(cell["f"], (0, 1), [1, 0], {"k": scipy.stats.uniform(1, 1)}, directory=folder, overrides=keys).close()
    return folder


@pytest.mark.slow
def test_the_folder_serves_without_the_function(folder, tmp_path):
    assert dynsc_hpc.load_surrogate(folder).fix(k=1.5)(0, [0.8, 0.1]) == pytest.approx([-1.2, 0.8])
    dynsc_hpc.sample(folder, tmp_path / "more", {"samples.count": 5, "samples.seed": 7}, quiet=True)
    with dynsc_hpc.Result(tmp_path / "more") as result:
        assert len(result.times) == 101
        assert states(result)[-1, :, 0] == pytest.approx(np.exp(-result["parameters/samples"][:, 0]))
    assert dynsc_hpc.report(folder).is_file()


@pytest.mark.slow
def test_what_needs_the_function_says_so_and_changes_nothing(folder, tmp_path):
    before = (folder / "result.h5").read_bytes()
    with pytest.raises(dynsc_hpc.InputError, match=r"was handed to dynsc_hpc\.propagate"):
        dynsc_hpc.sample(folder, tmp_path / "more", {"samples.exact": 2}, quiet=True)
    with pytest.raises(dynsc_hpc.InputError, match=r"was handed to dynsc_hpc\.propagate"):
        dynsc_hpc.restart(folder, {"time.end": 2}, quiet=True)
    assert (folder / "result.h5").read_bytes() == before and not (tmp_path / "more" / "result.h5").exists()


@pytest.mark.slow
def test_the_result_as_a_dataset(folder):
    needs.peer("xarray")
    with dynsc_hpc.Result(folder) as result:
        data, exact = result.to_xarray(), result.to_xarray("exact", trajectories=False)
        with pytest.raises(dynsc_hpc.InputError, match="Did you mean 'exact'"):
            result.to_xarray("exakt")
    assert data.state.dims == ("time", "sample", "component") and exact.sizes["sample"] == 3 and "state" not in exact
    truth = np.exp(-data.time * data.parameters.sel(parameter="k"))
    assert abs(data.state.sel(component="a") - truth).max() < 1e-7
    assert abs(data.state_mean.sel(component="a") - truth.mean("sample")).max() < 1e-7
    assert (data["last"] == data.state.sel(component="b")).all()


def test_with_no_parameters_it_is_one_exact_run():
    with propagate(lambda t, y: -y, np.array([1, 2]), 3.0, {}, samples=None) as result:
        assert result["trajectories/exact/state"][-1].item() == pytest.approx(3 / math.e)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": "model.py:f"}, "fun: expected a function"),
        ({"fun": lambda t, y, q, r: y}, "(?s)'q' is not in.*as solve_ivp does"),
        ({"fun": lambda t, y, k: [1, 2]}, "returned 2 values"),
        ({"t_span": 5}, "t_span: expected the first and the last time"),
        ({"t_span": (1, 0)}, "t_span: must lie after"),
        ({"t_eval": [0.5, 3]}, "t_eval: 3 lies outside"),
        ({"y0": ["kk"]}, "y0.0: 'kk' is not defined"),
        ({"y0": [1j]}, "y0.0: "),
        ({"samples": 0}, "samples: must be at least 1"),
        ({"parameters": [1, 2]}, "parameters: expected a dict"),
        ({"parameters": {"k": (1, 2)}}, r"parameters.k: .* is no distribution"),
        ({"parameters": {"k": scipy.stats.poisson(3)}}, "parameters.k: expected one of SciPy's own continuous"),
        ({"parameters": {"k": scipy.stats.norm}}, "parameters.k: expected one of SciPy's own continuous"),
        ({"parameters": {"k": scipy.stats.norm(0, -1)}}, "parameters.k: these args"),
        ({"parameters": {"k": scipy.stats.norm([0, 1], 1)}}, "parameters.k"),
    ],
)
def test_a_bad_argument_is_named(tmp_path, change, message):
    given = {"fun": lambda t, y, k: -k * y, "t_span": (0, 1), "y0": [1], "parameters": {"k": scipy.stats.uniform(1, 1)}}
    with pytest.raises(dynsc_hpc.InputError, match=message):
        propagate(**given | change, directory=tmp_path / "out")
    assert not (tmp_path / "out").exists()
