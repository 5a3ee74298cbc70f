import pytest

from dynsc_hpc.study.load import parse_study


@pytest.fixture
def study_with(tmp_path):
    """A study from the lines of its [parameters] table, which may go on to other tables."""
    (tmp_path / "model.py").write_text("def rates(x, p):\n    return -x\n")
    head = '[model]\ntype = "python"\nrates = "model.py:rates"\ninitial = [1]\n[time]\nstep = 0.1\nsteps = 1\n'

    def build(*lines):
        return parse_study("\n".join([head, "[parameters]", *lines]), tmp_path / "study.toml")

    return build
