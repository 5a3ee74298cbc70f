"""How a `Result` shows itself in a notebook and in a script."""

import gallery
import numpy as np
import pytest

import dynsc_hpc

pytestmark = pytest.mark.slow


@pytest.fixture
def opened(tmp_path_factory):
    return lambda kind: dynsc_hpc.Result(gallery.original(kind, tmp_path_factory.getbasetemp()))


def test_a_plot_draws_the_mean_of_what_is_named(opened):
    with opened("ode") as result:
        mean = result["statistics/dynamics_sc/state/mean"][:, 0]
        assert np.array_equal([axes.lines[0].get_ydata() for axes in result.plot().axes], mean.T)
        assert np.array_equal(result.plot("x1").axes[0].lines[0].get_ydata(), mean[:, 1])
        top = result["quantities/top/dynamics_sc"][()].mean(axis=1)
        assert np.allclose(result.plot("top").axes[0].lines[0].get_ydata(), top)
        with pytest.raises(dynsc_hpc.InputError, match="Did you mean 'top'"):
            result.plot("tops")


def test_a_title_is_only_text_and_a_closed_result_says_so(opened):
    with opened("ode") as result:
        shown = result._repr_html_()
        assert "tolerance 0.001" in shown and "<script" not in shown and shown.count("<img") == 1
    assert result._repr_html_() is None and repr(result).startswith("<closed Result")


def test_an_unfinished_result_shows_its_warning(opened):
    with opened("unfinished") as result:
        assert "Warning: The run is unfinished" in result.summary() and "unfinished" in result._repr_html_()
