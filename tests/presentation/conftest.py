import shutil

import gallery
import pytest


@pytest.fixture
def result_of(tmp_path, tmp_path_factory):
    """Gives a folder with nothing but a result of some kind in it."""

    def copy(kind):
        shutil.copy(gallery.original(kind, tmp_path_factory.getbasetemp()), tmp_path)
        return tmp_path

    return copy
