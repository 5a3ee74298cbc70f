"""The readers, on files that Gmsh and VTK wrote, on public meshes, and on damaged files."""

import csv
import re
from pathlib import Path

import needs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.formats import numbers
from dynsc_hpc.mesh.listing import describe_mesh
from dynsc_hpc.mesh.read import read_mesh

FILES = Path(__file__).parent / "files"
SAMPLES = sorted(path.name for path in FILES.iterdir() if path.suffix != ".geo")
PUBLIC = Path(__file__).resolve().parents[3] / "shared" / "data" / "meshes"


def area(mesh, key):
    """The sum of a side set's outward area vectors."""
    faces = mesh.faces(mesh.side_sets[mesh.side_set(key)])
    return sum(shape.area_vectors(mesh.coordinates[nodes]).sum(axis=(0, 1)) for shape, _, nodes in faces)


def assert_is_the_bar(mesh):
    """Every node lies where its element's corners put it, which a wrong node order would break."""
    assert mesh.element_volumes().sum() == pytest.approx(2)
    for element, _, nodes in mesh.groups():
        affine = np.column_stack([element.natural_nodes, np.ones(element.node_count)])
        for positions in mesh.coordinates[nodes]:
            assert_allclose(affine @ np.linalg.lstsq(affine, positions, rcond=None)[0], positions, atol=1e-9)


def edited(tmp_path, name, old, new):
    text = (FILES / name).read_text()
    assert re.search(old, text)
    (tmp_path / name).write_text(re.sub(old, new, text, count=1))
    return tmp_path / name


@pytest.mark.parametrize("name", SAMPLES)
def test_what_gmsh_exports(name):
    mesh = read_mesh(FILES / name)
    assert_is_the_bar(mesh)
    assert set(mesh.type_names) == ({"hex8", "wedge6"} if "mixed" in name else {name[:5]})
    assert "in no element and are left out" in mesh.notes[0] and mesh.coordinates.max() == 2
    assert_allclose(area(mesh, 1 if name.endswith("vtk") else "top"), [0, 0, 2], atol=1e-9)
    if not name.endswith("vtk"):
        assert np.bincount(mesh.with_blocks(["all"]).element_block).tolist() == [len(mesh.elements)]
        halves = mesh.with_blocks(["near half" if name.endswith("msh") else "near_half", "FAR"])
        assert [name.lower().replace("_", " ") for name in halves.block_names] == ["near half", "far"]
        assert_allclose(np.bincount(halves.element_block, mesh.element_volumes()), [1, 1])
        assert not mesh.coordinates[mesh.nodes_of("edge"), 1:].any()
    if name.endswith("msh"):
        assert_allclose(area(mesh, 2), [1, 0, 0], atol=1e-9)
        assert mesh.coordinates[mesh.nodes_of("corner")].tolist() == [[2, 0, 0]]


def test_the_listing_has_every_name():
    assert describe_mesh(read_mesh(FILES / "mixed_22_text.msh")) == [
        "The mesh has 12 nodes and 3 elements, over x 0 to 2, y 0 to 1, z 0 to 1.",
        "  block 5 (near half): 1 HEX8, volume 1",
        "  block 6 (far): 2 WEDGE6, volume 1",
        "  node set 1 (corner): 1 node",
        "  node set 3 (loose): 0 nodes",
        "  node set 4 (edge): 3 nodes",
        "  side set 1 (top): 3 faces",
        "  side set 2: 1 face",
        "  element set all: 3 elements",
    ]


def written_by_vtk(folder):
    """One mesh in each of the forms that VTK writes."""
    needs.module("vtkmodules")
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader, vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    reader = vtkUnstructuredGridReader()
    reader.SetFileName(str(FILES / "hex20_text.vtk"))
    reader.Update()
    reader.GetOutput().GetPoints().GetData().GetRange(-1)  # so that METADATA is written
    forms = [{"FileType": 1}, {"FileType": 2}, {"DataMode": 0}, {"DataMode": 1, "CompressorType": 0}]
    forms += [{"DataMode": 1}, {"EncodeAppendedData": 0}, {"CompressorType": 3, "HeaderType": 64, "BlockSize": 64}]
    forms += [{"EncodeAppendedData": 0, "CompressorType": 0, "ByteOrder": 0}]
    for number, form in enumerate(forms):
        legacy = "FileType" in form
        writer = vtkUnstructuredGridWriter() if legacy else vtkXMLUnstructuredGridWriter()
        path = folder / f"{number}.{'vtk' if legacy else 'vtu'}"
        for key, value in {**form, "FileName": str(path), "InputData": reader.GetOutput()}.items():
            getattr(writer, f"Set{key}")(value)
        writer.Write()
        yield path


def test_what_vtk_writes(tmp_path):
    for path in written_by_vtk(tmp_path):
        mesh = read_mesh(path)
        assert_is_the_bar(mesh)
        assert mesh.block_ids == (5, 6) and area(mesh, 2)[0] == pytest.approx(1)


@pytest.mark.parametrize("wedge", ["0 1 2 3 4 5", "0 2 1 3 5 4"])
def test_a_vtk_wedge_may_run_either_way(tmp_path, wedge):
    points = "POINTS 6 float\n0 0 0 1 0 0 0 1 0 0 0 4 1 0 4 0 1 4"
    text = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\n{points}\nCELLS 1 7\n6 {wedge}\n"
    (tmp_path / "a.vtk").write_text(text + "CELL_TYPES 1\n13\n")
    assert_allclose(read_mesh(tmp_path / "a.vtk").element_volumes(), [2])


def test_public_meshes_match_their_manifest():
    if not PUBLIC.is_dir():
        pytest.skip("the public meshes are not in ../shared/data/meshes")
    rows = list(csv.DictReader((PUBLIC / "MANIFEST.tsv").read_text().splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        if "SHELL" in row["element_types"]:
            with pytest.raises(InputError, match="block 2 has SHELL4"):
                read_mesh(PUBLIC / row["file"])
            continue
        mesh = read_mesh(PUBLIC / row["file"])
        counts = {f"{element.name.upper()}:{len(rows)}" for element, rows, _ in mesh.groups()}
        assert (len(mesh.coordinates), counts) == (int(row["nodes"]), set(row["element_types"].split(",")))
        assert mesh.element_volumes().sum() == pytest.approx(float(row["volume"]), rel=1e-7)  # single precision
        for column, find in (("blocks", None), ("node_sets", mesh.node_set), ("side_sets", mesh.side_set)):
            for entry in filter("-".__ne__, row[column].split(",")):
                keys = entry.split(":")
                assert len({(find or mesh.with_blocks(keys).block)(key) for key in keys}) == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("mixed_22_text.msh", r"\n2 1 0 0\n", "\n2 1 0\n", "line 17: expected 4 numbers, and found 3"),
        ("mixed_22_text.msh", r"\n2 1 0 0\n", "\n2 1,5 0 0\n", "line 17: '1,5' is not a number"),
        ("mixed_22_text.msh", r"\n2 1 0 0\n", "\n1 1 0 0\n", "node 1 is defined twice"),
        ("mixed_22_text.msh", r"\n2 1 0 0\n", "\n99 1 0 0\n", r"element \d+ names node 2, which is not defined"),
        ("mixed_22_text.msh", r"\n2 1 0 0\n", "\n2 nan 0 0\n", "node 2: a coordinate is NaN"),
        ("mixed_22_text.msh", r"\n1 0 0 0\n", "\n1 5 5 5\n", r"element \d+ \(block 5 near half\): inverted"),
        ("mixed_22_text.msh", r" \d+\n\$EndElements", "\n$EndElements", r"line \d+: this element has too few"),
        ("mixed_22_text.msh", r" 5 2 5 1 ", " 7 2 5 1 ", r"element \d+ is PYRAMID5"),
        ("mixed_22_text.msh", r" 5 2 5 1 ", " 12 2 5 1 ", "HEX27.*SecondOrderIncomplete"),
        ("mixed_22_text.msh", r"\$EndElements", "", r"line \d+: \$Elements has no \$EndElements"),
        ("mixed_22_text.msh", r"(?s)\$Elements.*", "", "no solid elements.*Physical Volume"),
        ("tet10_41_text.msh", "4.1 0 8", "4 0 8", "version 4, and only 2.2 and 4.1"),
        ("tet10_41_text.msh", r"\n\$EndNodes", "\n7\n$EndNodes", r"line \d+: there are more numbers"),
        ("hex20_text.vtk", r"CELLS \d+", "CELLS " + "9" * 25, r"line \d+: .*unknown type or count"),
        ("hex20_text.vtk", "UNSTRUCTURED_GRID", "POLYDATA", "holds a POLYDATA"),
        ("hex20_text.vtk", r"\n25\n", "\n14\n", r"element \d+ is PYRAMID5"),
        ("hex20_text.vtk", r"\n25\n", "\n12\n", r"element \d+ has 20 nodes, but its type has 8"),
        ("hex20_text.vtk", r"\n8 \d+ ", "\n8 3 ", r"element \d+ is a shell"),
        ("hex20_gmsh.inp", "type=CPS8", "type=S8R", r"line \d+: \*ELEMENT: S8R elements \(ELSET=SURFACE\d+\) are not"),
    ],
)
def test_a_bad_file_is_refused_by_its_line_or_element(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read_mesh(edited(tmp_path, name, old, new))


def test_the_content_decides_the_format_and_an_unknown_one_is_not_called_damaged(tmp_path):
    for name, copy in (("tet10_41_text.msh", "a.g"), ("hex20_gmsh.inp", "all.msh")):
        (tmp_path / copy).write_bytes((FILES / name).read_bytes())
        assert_is_the_bar(read_mesh(tmp_path / copy))
    (tmp_path / "a.stl").write_text("solid part\n")
    with pytest.raises(InputError, match="no mesh format that is known"):
        read_mesh(tmp_path / "a.stl")


@pytest.mark.parametrize("suffix", [".msh", ".inp", ".vtk", ".vtu"])
def test_a_file_past_the_limit_is_refused_unread(tmp_path, suffix):
    with (tmp_path / f"a{suffix}").open("wb") as file:
        file.truncate(numbers.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="the limit for this format is 1,000,000,000"):
        read_mesh(tmp_path / f"a{suffix}")


@pytest.mark.parametrize("name", ["mixed_22_text.msh", "tet10_41_text.msh", "hex20_gmsh.inp", "hex20_text.vtk"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(tmp_path, name, encoding):
    (tmp_path / name).write_text((FILES / name).read_text(), encoding, newline="\r\n")
    assert describe_mesh(read_mesh(tmp_path / name)) == describe_mesh(read_mesh(FILES / name))


def damaged(data, random):
    """A file with one word, line or stretch of bytes changed, repeated or lost."""
    pieces = re.split(rb"(\s+|,)" if random.random() < 0.6 else rb"(\n)", data)
    at, choice = random.integers(len(pieces)), random.integers(5)
    words = [b"0", b"-1", b"1e300", b"nan", b"99999999999999999999", b"2.5", b"x", b"\xff\xff\xff\x7f", b'"', b"*"]
    if choice < 3:
        pieces[at] = [b"", words[random.integers(len(words))], pieces[random.integers(len(pieces))]][choice]
        return b"".join(pieces)
    at = random.integers(len(data))
    return data[:at] if choice == 3 else data[:at] + random.bytes(1) + data[at + 1 :]


def assert_damage_is_refused_or_harmless(path, copy, count, seed=0):
    random, refused = np.random.default_rng(seed), 0
    for _ in range(count):
        copy.write_bytes(damaged(path.read_bytes(), random))
        try:
            assert read_mesh(copy).element_volumes().min() > 0
        except InputError as error:
            assert str(copy) in str(error) and len(str(error)) < 1000
            refused += 1
    assert refused > count / 10


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_never_gives_a_traceback(tmp_path, name):
    assert_damage_is_refused_or_harmless(FILES / name, tmp_path / name, 100)


@pytest.mark.filterwarnings("error")
def test_damage_to_vtks_own_files_never_gives_a_traceback(tmp_path):
    for path in written_by_vtk(tmp_path):
        assert_damage_is_refused_or_harmless(path, path.with_stem("damaged"), 40)
