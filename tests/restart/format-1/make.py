"""Make the stored folders beside this file: python tests/restart/format-1/make.py

They stand for users' files of format version 1. Once that is released, a later format gets a folder of
its own, and these are never made again.
"""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import dynsc_hpc
from dynsc_hpc.storage import checkpoints, result
from dynsc_hpc.workflow import commands

HERE = Path(__file__).resolve().parent
assert result.FORMAT_VERSION == checkpoints.FORMAT_VERSION == 1

# A result names the study file by its full path, which would mean nothing on another machine.
describe_origin = commands.describe_origin
commands.describe_origin = lambda study: describe_origin(study).replace(str(HERE), "/studies")

for name, until in (("finished", None), ("stopped", 130)):
    with tempfile.TemporaryDirectory() as scratch:
        with suppress(dynsc_hpc.Stopped):
            dynsc_hpc.run(HERE / "study.toml", scratch, until=until, quiet=True)
        shutil.rmtree(HERE / name, ignore_errors=True)
        (HERE / name).mkdir()
        for path in Path(scratch).glob("*.h5"):
            content = path.read_bytes()
            assert len(content) < 150_000 and str(HERE).encode() not in content and scratch.encode() not in content
            (HERE / name / path.name).write_bytes(content)
