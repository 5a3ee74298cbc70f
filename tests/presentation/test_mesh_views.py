import box_meshes
import gallery
import numpy as np
import pytest
from scipy.stats import gaussian_kde

import dynsc_hpc
from dynsc_hpc.mesh.notched_plate import notched_plate
from dynsc_hpc.presentation.accuracy import draw_error_maps
from dynsc_hpc.presentation.maps import Maps, Panel
from dynsc_hpc.presentation.phase_space import density
from dynsc_hpc.presentation.shown_data import ready_times
from dynsc_hpc.presentation.views import LineView, graph_view, solid_view, view_of


def cell_at(picture, x, y):
    left, right, bottom, top = picture.extent
    rows, columns = picture.pixels.shape
    return picture.pixels[int((y - bottom) / (top - bottom) * rows), int((x - left) / (right - left) * columns)]


def test_a_plate_shows_each_element_at_its_place_and_nothing_in_a_notch():
    mesh = notched_plate()
    picture = solid_view(mesh)
    seen = [picture.owners[cell_at(picture, x, y)] for x, y, _ in mesh.coordinates[mesh.elements].mean(axis=1)]
    assert picture.axes == "xy" and seen == list(range(1169)) and cell_at(picture, 0.85, 0.1) == -1


def test_two_corners_show_every_face_of_a_convex_body():
    picture = solid_view(gallery.brick((3, 3, 3)))
    assert len({(picture.owners[cell], picture.faces[cell]) for cell in np.unique(picture.seen)}) == 54


@pytest.mark.parametrize("kind", ["tet10", "hex20", "mixed"])
def test_a_linear_field_is_drawn_as_it_is_at_each_pixel(kind):
    mesh = box_meshes.box(kind, (2, 2, 1), size=(3, 2, 0.1))
    picture = solid_view(mesh)
    x = np.linspace(*picture.extent[:2], 2 * picture.pixels.shape[1] + 1)[1::2]
    drawn = picture.at_pixels(mesh.coordinates[:, 0])
    np.testing.assert_allclose(drawn, x[np.nonzero(picture.pixels >= 0)[1]], atol=2 * (x[1] - x[0]))


def test_a_flat_graph_keeps_its_hole():
    points = np.indices((21, 21)).reshape(2, -1).T - 10.0
    points = points[np.abs(points).max(axis=1) > 4]
    picture = graph_view(points)
    assert cell_at(picture, 0, 0) == -1
    assert [picture.cells[cell_at(picture, x, y), 0] for x, y in points] == list(range(len(points)))


def test_a_cloud_in_space_shows_nearly_all_its_nodes():
    picture = graph_view(np.random.default_rng(0).random((60, 3)))
    assert len(np.unique(picture.cells[picture.pixels[picture.pixels >= 0]])) >= 58


def test_a_line_is_drawn_in_order_of_position():
    line = graph_view(np.array([[7.0, 2], [7, 0], [7, 1]]))
    assert isinstance(line, LineView) and line.name == "y"
    panel = Panel("", lambda index, nodes: (line.positions + 10 * index)[nodes])
    figure = Maps(line, np.array([0.0, 1]), np.arange(2)).draw([panel], "value")
    assert np.reshape(figure.axes[0].collections[0].get_array(), (3, 2)).tolist() == [[0, 10], [1, 11], [2, 12]]


def test_compared_maps_share_one_labelled_scale(result_of):
    with dynsc_hpc.Result(result_of("bar")) as result:
        maps = Maps(view_of(result), result.times, ready_times(result))
        *panels, bar = draw_error_maps(maps, {"": result}, "maximum", "velocity").axes
        errors = [result[f"errors/{method}/velocity/pointwise_maximum"][()] for method in ("state_sc", "dynamics_sc")]
    assert [each.get_title() for each in panels] == ["State SC", "Dynamics SC"] and "velocity" in bar.get_ylabel()
    for each, values in zip(panels, errors, strict=True):
        np.testing.assert_array_equal(each.collections[0].get_array().ravel(), values.T.ravel())
        assert (each.collections[0].norm.vmin, each.collections[0].norm.vmax) == pytest.approx(bar.get_ylim())
    assert bar.get_ylim()[1] == pytest.approx(np.max(errors))


def test_the_density_is_scipys():
    points, axis = np.random.default_rng(0).normal(size=(2000, 2)) * (1, 3), np.linspace(-3, 3, 7)
    np.testing.assert_allclose(density(points[:, :1], [axis]), gaussian_kde(points[:, 0])(axis), rtol=1e-3)
    plane = gaussian_kde(points.T)(np.reshape(np.meshgrid(axis, axis, indexing="ij"), (2, -1)))
    np.testing.assert_allclose(density(points, [axis, axis]).ravel(), plane, atol=2e-4)
