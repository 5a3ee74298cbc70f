import csv
import xml.etree.ElementTree as xml

import box_meshes
import h5py
import launch
import needs
import numpy as np
import pytest
from gallery import HOSTILE
from numpy.testing import assert_allclose, assert_array_equal

import dynsc_hpc
from dynsc_hpc.cli import main
from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.presentation.vtk_series import write_series


def numbers(array):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array)


def read_series(path):
    """Each time's grid, by VTK's reader. That of the collection is part of ParaView only."""
    needs.module("vtkmodules")
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    grids = {}
    for entry in xml.parse(path).iter("DataSet"):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path.with_name(entry.get("file"))))
        reader.Update()
        grids[float(entry.get("timestep"))] = reader.GetOutput()
    return grids


def expected(result, index):
    """Some of a solid's arrays at the nodes, and at the elements."""
    samples, exact = (result[f"trajectories/{method}/displacement"][index] for method in ("dynamics_sc", "exact"))
    nodal = {
        "displacement_mean": samples.mean(axis=0),
        "displacement_std": samples.std(axis=0, ddof=1),
        "displacement_sample3": samples[3],
        "displacement_sample1_exact": exact[1],
        "displacement_quantile0.75": np.quantile(samples, 0.75, axis=0),
        "velocity_sobol_total_shear": result["sobol/velocity/total"][index, 0],
        "velocity_error_maximum_state_sc": result["errors/state_sc/velocity/pointwise_maximum"][index],
        "wasserstein_dynamics_sc": result["errors/dynamics_sc/wasserstein"][index],
    }
    return nodal, {
        "von_mises_exceedance_upper": result["exceedance/von_mises"][index, 2, :, 0],
        "von_mises_quantile0.75": result["quantiles/von_mises"][index, 0, 0, :, 0],
    }


def test_vtk_reads_a_solid(result_of):
    folder = result_of("solid")
    grids = read_series(dynsc_hpc.export(folder, samples=[1, 3]))
    with dynsc_hpc.Result(folder) as result:
        assert list(grids) == result.times.tolist()
        for index, grid in enumerate(grids.values()):
            for data, arrays in zip((grid.GetPointData(), grid.GetCellData()), expected(result, index), strict=True):
                for name, values in arrays.items():
                    assert_allclose(numbers(data.GetArray(name)), values, atol=1e-16, err_msg=name)
        assert_array_equal(numbers(grid.GetPoints().GetData()), result["mesh/coordinates"])
        assert_array_equal(numbers(grid.GetCells().GetConnectivityArray()).reshape(-1, 8), result["mesh/elements"])
    assert grid.GetCell(47).GetClassName() == "vtkHexahedron" and not grid.GetPointData().HasArray("velocity_sample0")
    assert numbers(grid.GetCellData().GetArray("block")).tolist() == [1] * 24 + [7] * 24


def test_vtk_reads_exodus(result_of):
    needs.module("vtkmodules")
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    folder, reader = result_of("solid"), vtkExodusIIReader()
    reader.SetFileName(str(dynsc_hpc.export(folder, "exodus", [1, 3])))
    reader.UpdateInformation()
    for kind in (reader.NODAL, reader.ELEM_BLOCK):
        reader.SetAllArrayStatus(kind, 1)
    reader.GenerateImplicitNodeIdArrayOn()
    reader.SetTimeStep(2)
    reader.Update()
    with dynsc_hpc.Result(folder) as result:
        (nodal, elemental), points = expected(result, 2), result["mesh/coordinates"][()]
    assert reader.GetNumberOfTimeSteps() == 3
    for number, elements in enumerate((slice(24), slice(24, 48))):
        block = reader.GetOutput().GetBlock(0).GetBlock(number)
        data = block.GetPointData()
        nodes = numbers(data.GetArray("ImplicitNodeId")) - 1
        for name, values in nodal.items():  # the reader joins NAME_x, NAME_y and NAME_z as NAME_
            array = data.GetArray(name + "_" * (values.ndim - 1))
            assert_allclose(numbers(array), values[nodes], atol=1e-16, err_msg=name)
        for name, values in elemental.items():
            assert_array_equal(numbers(block.GetCellData().GetArray(name)), values[elements])
        assert_allclose(numbers(block.GetPoints().GetData()), (points + nodal["displacement_mean"])[nodes], atol=1e-5)


def test_paraviews_default_exodus_reader_warps_by_the_mean_displacement(result_of):
    needs.module("vtkmodules")
    from vtkmodules.vtkIOIOSS import vtkIOSSReader

    folder, reader = result_of("solid"), vtkIOSSReader()
    with h5py.File(folder / "result.h5", "r+") as file:  # its name comes before displacement_mean
        file["exceedance/displacement"] = np.ones((3, 3, *file["mesh/coordinates"].shape))
        end, moved = (
            file["time"][-1],
            file["mesh/coordinates"][()] + file["statistics/dynamics_sc/displacement/mean"][-1],
        )
    reader.SetFileName(str(dynsc_hpc.export(folder, "exodus")))
    reader.UpdateTimeStep(end)
    for number in range(2):
        block = reader.GetOutputDataObject(0).GetPartition(number, 0)
        nodes = numbers(block.GetPointData().GetArray("ids")) - 1
        assert_allclose(numbers(block.GetPoints().GetData()), moved[nodes], atol=1e-12)


@pytest.mark.parametrize("kind", ["hex8", "hex20", "tet4", "tet10", "wedge6", "mixed"])
def test_vtk_finds_every_exported_element_valid_and_of_its_volume(tmp_path, kind):
    needs.module("vtkmodules")
    from vtkmodules.vtkFiltersGeneral import vtkCellValidator
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOIOSS import vtkIOSSReader

    mesh = box_meshes.box(kind, (2, 1, 1))
    write_series(tmp_path / "a.pvd", Domain.of_mesh(mesh), np.array([0.0, 1e-7]), {}, {}, ())
    write_mesh(tmp_path / "a.e", mesh)
    reader = vtkIOSSReader()
    reader.SetFileName(str(tmp_path / "a.e"))
    reader.Update()
    blocks = [reader.GetOutputDataObject(0).GetPartition(k, 0) for k in range(len(mesh.type_names))]
    for grids in ([read_series(tmp_path / "a.pvd")[1e-7]], blocks):
        volumes = []
        for grid in grids:
            sizes, validator = vtkCellSizeFilter(), vtkCellValidator()
            for each in (sizes, validator):
                each.SetInputData(grid)
                each.Update()
            volumes += numbers(sizes.GetOutput().GetCellData().GetArray("Volume")).tolist()
            assert not numbers(validator.GetOutput().GetCellData().GetArray("ValidityState")).any()
        assert_allclose(volumes, mesh.element_volumes())


def test_the_collection_lists_each_file_by_a_relative_name_at_its_exact_time(result_of):
    folder = result_of("lone")
    path = dynsc_hpc.export(folder)
    moved = path.parent.rename(folder / "elsewhere") / path.name
    root = xml.parse(moved).getroot()
    assert (root.tag, root.get("type"), [child.tag for child in root]) == ("VTKFile", "Collection", ["Collection"])
    assert sorted(entry.get("file") for entry in root[0]) == sorted(each.name for each in moved.parent.glob("*.vtu"))
    with dynsc_hpc.Result(folder) as result:
        assert [float(entry.get("timestep")) for entry in root[0]] == result.times.tolist()
    for time, grid in read_series(moved).items():
        assert numbers(grid.GetFieldData().GetArray("TimeValue")) == time
        assert grid.GetPointData().GetVectors().GetName() == "displacement"


def test_an_unfinished_result_gives_its_central_run_as_far_as_it_has_come(result_of, caplog):
    folder = result_of("unfinished")
    grids = read_series(dynsc_hpc.export(folder))
    assert "is unfinished" in caplog.text and "up to t = 2." in caplog.text
    with dynsc_hpc.Result(result_of("bar")) as whole:
        assert list(grids) == whole.times[:11].tolist()
        expected = whole["surrogate/collocation/velocity"][10, 0, :, 0]
    assert_array_equal(numbers(grids[2.0].GetPointData().GetArray("velocity")), expected)


def test_a_lone_run_is_exported_under_plain_names(result_of):
    folder = result_of("lone")
    *_, grid = read_series(dynsc_hpc.export(folder)).values()
    with dynsc_hpc.Result(folder) as result:
        assert_array_equal(
            numbers(grid.GetPointData().GetArray("velocity")), result["trajectories/exact/velocity"][-1, 0]
        )


def test_a_periodic_graph_becomes_its_short_links(result_of):
    folder = result_of("sheet")
    with h5py.File(folder / "result.h5", "r+") as file:
        file.attrs["components"] = [HOSTILE, "v"]
        chances = file["exceedance/state"][-1, 0]
    *_, grid = read_series(dynsc_hpc.export(folder)).values()
    assert [grid.GetCell(k).GetLength2() for k in range(grid.GetNumberOfCells())] == [1] * (11 * 8 + 12 * 7)
    array = grid.GetPointData().GetArray("state_exceedance")
    assert array.GetComponentName(0) == HOSTILE.replace("\x0b", "\ufffd")
    assert_array_equal(numbers(array), chances)


def test_an_ode_also_gets_a_table(result_of):
    folder = result_of("ode")
    path = dynsc_hpc.export(folder, samples=[2])
    assert [grid.GetNumberOfCells() for grid in read_series(path).values()] == [1] * 11
    rows = list(csv.DictReader(path.with_name("history.csv").read_text().splitlines()))
    with dynsc_hpc.Result(folder) as result:
        rates, peaks = result["parameters/samples"][:, 0], result["quantities/top/dynamics_sc"][-1]
    assert float(rows[-1]["state_mean_x0"]) == pytest.approx(np.exp(-2 * rates).mean(), rel=1e-7)
    assert float(rows[5]["state_sample2_x0"]) == pytest.approx(np.exp(-rates[2]), rel=1e-7)
    assert float(rows[-1]["top_mean"]) == pytest.approx(peaks.mean())
    assert float(rows[-1]["top_exceedance"]) == (peaks > 0.75).mean()


@pytest.mark.parametrize(
    ("kind", "options", "says"),
    [
        ("bar", ["--format", "exodus"], "Use --format vtk"),
        ("bar", ["--samples", "0,6"], "from 0 to 5"),
        ("bar", ["--samples", "1.5"], "such as 0,3"),
        ("sheet", ["--samples", "0"], "output.trajectories = true"),
        ("unfinished", ["--samples", "0"], "dynsc restart"),
    ],
)
def test_a_refusal_names_the_fix_and_leaves_nothing(result_of, capsys, kind, options, says):
    folder = result_of(kind)
    assert main(["export", str(folder), *options]) == 2 and says in capsys.readouterr().err
    assert [each.name for each in folder.iterdir()] == ["result.h5"]


@pytest.mark.launches
def test_under_a_launcher_it_is_done_once_and_replaces_nothing(result_of):
    folder = result_of("failing")
    (folder / "export").mkdir()
    done = launch.dynsc("export", folder, "--samples", "1", ranks=2)
    assert (done.returncode, done.stdout) == (0, f"The export is {folder / 'export-2' / 'result.pvd'}.\n")
    assert done.stderr.count("Sample 1 blew up") == 1 and not any((folder / "export").iterdir())
    refused = launch.dynsc("report", folder / "export", ranks=2)
    assert refused.returncode == 2 and refused.stderr.count("holds no result.h5") == 1
