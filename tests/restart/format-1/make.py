"""Make the stored folders of one study beside this file, with release 0.1.0 on the path: python make.py FOLDER

They stand for users' files of format version 1, and are never made again. A later format gets a folder of its own.
FOLDER is `.` for the Lorenz system, or one of the folders beside this file. `implicit` needs PETSc.
"""

import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import netCDF4
import numpy as np

import dynsc_hpc

HERE = Path(__file__).resolve().parent
STORED_AT = "/studies/format-001"
"""A result names its inputs by their full paths. This takes the place of the scratch folder, and is as long."""


def write_bar(path):
    """Two unit cubes along x, each a block of its own, as an Exodus file."""
    coordinates = np.indices((3, 2, 2)).reshape(3, -1)
    corners = np.array([0, 4, 6, 2, 1, 5, 7, 3])
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, *dimensions):
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(name, values.dtype, dimensions)
            variable[:] = values
            return variable

        file.createDimension("num_dim", 3)
        file.createDimension("num_elem", 2)
        for axis, values in zip("xyz", coordinates, strict=True):
            put(f"coord{axis}", values.astype(float), "num_nodes")
        put("eb_prop1", np.int32([1, 2]), "num_el_blk")
        put("ns_prop1", np.int32([1, 2]), "num_node_sets")
        put("ns_names", np.array([b"wall", b"tip"], "S33").view("S1").reshape(2, 33), "num_node_sets", "len_name")
        for k in (1, 2):
            nodes = np.int32([corners + 4 * (k - 1) + 1])
            put(f"connect{k}", nodes, f"num_el_in_blk{k}", f"num_nod_per_el{k}").elem_type = "HEX8"
            put(f"node_ns{k}", np.int32(np.arange(1, 5) + 8 * (k - 1)), f"num_nod_ns{k}")


def store(case, name, until):
    with tempfile.TemporaryDirectory(prefix="dynsc-", dir="/tmp") as scratch:
        assert len(scratch) == len(STORED_AT)
        shutil.copytree(HERE, scratch, dirs_exist_ok=True)
        out = Path(scratch, "out")
        with suppress(dynsc_hpc.Stopped):
            dynsc_hpc.run(Path(scratch, case, "study.toml"), out, until=until, quiet=True)
        with dynsc_hpc.Result(out) as result:
            assert result.file.attrs["format_version"] == 1 and result.complete == (until is None)
        shutil.rmtree(HERE / case / name, ignore_errors=True)
        needless = ["*.log", ".lock"] + ([] if until else ["solver"])
        shutil.copytree(out, HERE / case / name, ignore=shutil.ignore_patterns(*needless))
        for path in filter(Path.is_file, (HERE / case / name).rglob("*")):
            content = path.read_bytes()
            assert not (path.name.startswith("checkpoint") and scratch.encode() in content), "it has checksums"
            path.write_bytes(content.replace(scratch.encode(), STORED_AT.encode()))


case = sys.argv[1]
if case == "solid":
    write_bar(HERE / "solid" / "bar.g")
if case == "runs":
    for number, stiffness in enumerate("213", 1):
        run = HERE / "runs" / f"run_{number}.h5"
        subprocess.run([sys.executable, HERE / "command" / "solver.py", stiffness, run], check=True)
store(case, "finished", None)
store(case, "stopped", 130 if case == "." else 30)
