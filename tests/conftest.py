"""Fixtures for every test, and the end of all ranks when a test fails on only some."""

import os
import shutil
import tempfile
from pathlib import Path

import costs
import needs
import pytest

from dynsc_hpc.parallel.team import Team, world
from dynsc_hpc.parallel.waiting import wait_until

_PATIENCE_SECONDS = 15
_referees = pytest.StashKey[Team]()


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="compare ranks on the whole notch, and not its first fifth")


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore:`product` is deprecated")  # in h5py 3.7


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    costs.mark_and_order(items)


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc"):
        needs.module("petsc4py")


def pytest_collection_finish(session):
    if session.config.getoption("--only-mpi", False) or session.config.getoption("--with-mpi", False):
        session.config.stash[_referees] = world().split(0)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """The ranks meet after each phase of a test. One that failed and waits in vain aborts the others."""
    report = yield
    team = item.config.stash.get(_referees, None)
    if team is not None and team.size > 1:
        meeting = team.comm.Ibarrier()
        if not report.failed:
            team.wait(meeting)
        elif not wait_until(meeting.Test, True, _PATIENCE_SECONDS):
            with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
                os.write(2, f"\n{item.nodeid} failed on rank {team.rank}:\n{report.longreprtext}\n".encode())
                team.comm.Abort(1)
    return report


@pytest.fixture(scope="session")
def team():
    """Every rank."""
    return world()


@pytest.fixture
def shared_tmp(team):
    """One temporary folder for all ranks."""
    folder = Path(team.on_root(lambda: tempfile.mkdtemp(prefix="dynsc-test-")))
    yield folder
    team.barrier()
    if team.is_root:
        shutil.rmtree(folder)


@pytest.fixture(scope="session")
def nimblesm_data():
    """The folder of NimbleSM's decks, meshes and reference results."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data" / "nimblesm"
    if not folder.is_dir():
        pytest.skip("NimbleSM's test data is not in ../shared/data/nimblesm")
    return folder
