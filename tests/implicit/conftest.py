import needs
import pytest


@pytest.fixture(autouse=True)
def _petsc_is_there(request):
    if request.node.get_closest_marker("petsc"):
        needs.module("petsc4py")
