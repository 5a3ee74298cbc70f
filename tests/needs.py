"""Skip a test whose system package is missing, except in CI, where nothing may be left out."""

import importlib.util
import os
import shutil

import pytest


def program(name: str) -> str:
    """The path of the program `name`. Daemons live in sbin, which a user's PATH may lack."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin") or leave_out(name)


def module(name: str) -> None:
    """Go on only if the Python module `name` is installed."""
    if importlib.util.find_spec(name) is None:
        leave_out(name)


def peer(name: str):
    """The imported module `name`, which a test compares with."""
    module(name)
    return importlib.import_module(name)


def leave_out(what: str):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is missing, and with CI=true no test may be left out", pytrace=False)
    pytest.skip(f"{what} is not installed")
