from dataclasses import replace

import box_meshes
import netCDF4
import numpy as np
import pytest
from studies import INPUT

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.formats.exodus import ExodusResult, read_mesh
from dynsc_hpc.mesh.mesh import CORNERS
from dynsc_hpc.mesh.notched_plate import notched_plate

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def write_cube(path, form="NETCDF3_CLASSIC", kind="hex", corners=8):
    """One element in the older layout: joined arrays in single precision, no names, an empty first block."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        sizes = {"time_step": None, "num_dim": 3, "num_nodes": 8, "num_el_blk": 2, "num_nod_var": 3}
        for name, size in {**sizes, "one": 1, "corners": corners, "len_name": 7}.items():
            file.createDimension(name, size)
        file.createVariable("eb_prop1", "i4", ("num_el_blk",))[:] = [30, 10]
        file.createVariable("coord", "f4", ("num_dim", "num_nodes"))[:] = np.transpose(CORNERS)
        file.createVariable("connect2", "i4", ("one", "corners"))[:] = np.arange(1, corners + 1)
        file["connect2"].elem_type = kind
        names = np.array([b"DISPLZ", b"DISPLX", b"DISPLY"], dtype="S7")[:, None].view("S1")
        file.createVariable("name_nod_var", "S1", ("num_nod_var", "len_name"))[:] = names
        file.createVariable("time_whole", "f4", ("time_step",))[:] = [0, 0.5]
        values = file.createVariable("vals_nod_var", "f4", ("time_step", "num_nod_var", "num_nodes"))
        values[:] = np.arange(48).reshape(2, 3, 8)
    return path


@pytest.mark.parametrize("form", FORMATS)
def test_the_older_layout_in_every_format(tmp_path, form):
    mesh = read_mesh(write_cube(tmp_path / "a cubé.g", form))
    np.testing.assert_array_equal(mesh.coordinates[mesh.elements[0]], CORNERS)
    assert (mesh.block_ids, mesh.element_block.tolist(), mesh.node_sets) == ((30, 10), [1], {})
    with ExodusResult(tmp_path / "a cubé.g") as result:
        assert result.times.tolist() == [0, 0.5]
        assert result.read("displacement", slice(1, 2), slice(2, 3)).tolist() == [[[34, 42, 26]]]


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_anywhere_is_refused(tmp_path, form):
    data = write_cube(tmp_path / "a.g", form).read_bytes()
    for size in [*range(0, len(data), len(data) // 20), len(data) - 1]:
        (tmp_path / "cut.g").write_bytes(data[:size])
        with pytest.raises(InputError, match="truncated"):
            read_mesh(tmp_path / "cut.g")


def test_two_dimensions_of_one_name_are_refused(tmp_path):
    data = (INPUT / "cantilever.g").read_bytes()
    (tmp_path / "a.g").write_bytes(data.replace(b"num_el_in_blk2", b"num_el_in_blk1"))
    with pytest.raises(InputError, match="damaged"):
        read_mesh(tmp_path / "a.g")


@pytest.mark.parametrize(("kind", "corners"), [("PYRAMID", 5), ("SHELL8", 8), ("HEX", 4)])
def test_other_elements_are_refused(tmp_path, kind, corners):
    with pytest.raises(InputError, match=f"block 10 has {kind} elements of {corners} nodes"):
        read_mesh(write_cube(tmp_path / "a.g", kind=kind, corners=corners))


@pytest.mark.parametrize(
    ("variable", "index", "value", "message"),
    [
        ("coord", (1, 2), np.nan, "node 3: a coordinate is NaN"),
        ("coord", 2, 0, r"element 1 \(block 10\): inverted or flat"),
        ("connect2", 0, [5, 6, 7, 8, 1, 2, 3, 4], r"element 1 \(block 10\): inverted"),
        ("connect2", (0, 0), 0, "outside 1 to 8"),
        ("connect2", (0, 0), 9, "outside 1 to 8"),
        ("eb_prop1", 0, 10, "two blocks have the id 10"),
    ],
)
def test_bad_meshes_are_refused(tmp_path, variable, index, value, message):
    with netCDF4.Dataset(write_cube(tmp_path / "a.g"), "a") as file:
        file[variable][index] = value
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.g")


def test_a_written_result_reads_back(tmp_path):
    plate = notched_plate()
    sets = {**plate.node_sets, 9: np.array([], dtype=int)}
    mesh = replace(plate, node_sets=sets, block_ids=(1, 2, 5), block_names=("é" * 40, "glass", ""))
    nodal = {"displacement": lambda i: i * mesh.coordinates, "velocity": lambda i: mesh.coordinates / (2 - i)}
    with np.errstate(all="ignore"):
        write_mesh(tmp_path / "a.e", mesh, [0.0, 0.1, 0.3], nodal)
    read = read_mesh(tmp_path / "a.e")
    np.testing.assert_array_equal(read.elements, mesh.elements[np.argsort(mesh.element_block, kind="stable")])
    np.testing.assert_equal(read.node_sets, sets)
    assert (read.block_ids, read.block_names) == (mesh.block_ids, mesh.block_names)
    with ExodusResult(tmp_path / "a.e") as result:
        assert (result.node_count, result.has("velocity"), result.has("acceleration")) == (2558, True, False)
        expected = [mesh.coordinates[5:9], 2 * mesh.coordinates[5:9]]
        np.testing.assert_array_equal(result.read("displacement", slice(1, 3), slice(5, 9)), expected)
        assert result.read("displacement", slice(None), slice(0, 0)).shape == (3, 0, 3)
        with pytest.raises(InputError, match="has no acceleration"):
            result.read("acceleration")
        with pytest.raises(InputError, match=r"velocity is not finite at time 0\.3"):
            result.read("velocity")


@pytest.mark.parametrize("kind", ["tet10", "hex20", "mixed"])
def test_elements_and_side_sets_read_back(tmp_path, kind):
    mesh = box_meshes.box(kind, (2, 2, 1))
    write_mesh(tmp_path / "a.g", mesh)
    read = read_mesh(tmp_path / "a.g")
    assert len(read.block_ids) == len(mesh.type_names) and read.side_set_names == mesh.side_set_names
    rows = np.arange(len(mesh.elements)) if read.element_labels is None else read.element_labels - 1
    np.testing.assert_array_equal(read.elements, mesh.elements[rows])
    for number, sides in read.side_sets.items():
        assert {(rows[element], face) for element, face in sides} == set(map(tuple, mesh.side_sets[number]))


@pytest.mark.parametrize("variable", ["elem_ss2", "side_ss2"])
def test_a_side_set_of_faces_that_are_not_there_is_left_out(tmp_path, variable):
    write_mesh(tmp_path / "a.g", box_meshes.box("hex8", (1, 1, 1)))
    with netCDF4.Dataset(tmp_path / "a.g", "a") as file:
        file[variable][0] = 7
    mesh = read_mesh(tmp_path / "a.g")
    assert list(mesh.side_sets) == [1, 3, 4, 5, 6] and "Side set 2 names" in mesh.notes[0]


def test_ids_past_32_bits_and_the_number_maps_are_kept(tmp_path):
    plain, large = box_meshes.box("hex8", (2, 1, 1)), 2**40
    mesh = replace(
        plain,
        block_ids=(large,),
        node_sets={large + 1: np.array([3])},
        node_labels=large - np.arange(12),
        element_labels=np.array([70, 7]),
    )
    write_mesh(tmp_path / "a.g", mesh)
    read = read_mesh(tmp_path / "a.g")
    assert (read.block_ids, read.node_sets[read.node_set(large + 1)].tolist()) == ((large,), [3])
    assert read.node_labels.tolist() == mesh.node_labels.tolist() and read.element_labels.tolist() == [70, 7]


def test_nimblesm_files(nimblesm_data):
    mesh = read_mesh(nimblesm_data / "finished_runs" / "plate.g")
    assert np.bincount(mesh.element_block).tolist() == [80, 20]
    with ExodusResult(nimblesm_data / "finished_runs" / "run_1.e") as result:
        assert len(result.times) == 102
        np.testing.assert_array_equal(result.places(), mesh.coordinates)
        start = result.read("velocity", slice(0, 1))[0]
    assert (start[mesh.node_sets[mesh.node_set("nodelist_10")]] == [0, -1000, 0]).all()
