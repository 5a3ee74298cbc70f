"""Each element's geometry against closed forms, and mixed meshes through partitioning and storage."""

import io
from dataclasses import replace

import h5py
import numpy as np
import pytest
from box_meshes import KINDS, box
from numpy.testing import assert_allclose, assert_array_equal

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.element_types import element_named
from dynsc_hpc.mesh.surface import outer_sides
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.storage.stored_domain import read_domain, write_domain

SKEW = np.array([[2.0, 0.3, 0.1], [0.2, 1.0, -0.4], [0.0, 0.5, 3.0]])


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_are_exact_for_polynomials_of_the_elements_degree(kind):
    element, direction = element_named(kind), np.array([0.3, -1.2, 0.7])
    positions = element.natural_nodes @ SKEW + 5
    gradients, _ = element.gradients(positions[None])
    along = element.shapes @ positions @ direction
    expected = element.degree * along[:, None] ** (element.degree - 1) * direction
    assert_allclose((positions @ direction) ** element.degree @ gradients[0], expected, atol=1e-12)


@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
def test_the_outer_faces_point_outward_and_enclose_the_volume(kind):
    mesh = box(kind, (2, 3, 2))
    assert mesh.element_volumes().sum() == pytest.approx(12)
    mesh = replace(mesh, coordinates=mesh.coordinates + 0.05 * np.sin(mesh.coordinates @ SKEW))
    flux = 0
    for shape, _, nodes in mesh.faces(outer_sides(mesh)):
        flux += (shape.area_vectors(mesh.coordinates[nodes]) * (shape.shapes @ mesh.coordinates[nodes])).sum()
    assert flux / 3 == pytest.approx(mesh.element_volumes().sum(), rel=1e-13)


@pytest.mark.parametrize(
    ("kind", "corner", "last"),
    [
        ("hex8", 1 / 8, 1 / 8),
        ("tet4", 1 / 4, 1 / 4),
        ("wedge6", 1 / 6, 1 / 6),
        ("tet10", 1 / 36, 4 / 27),
        ("hex20", 7 / 248, 16 / 248),
    ],
)
def test_lumped_masses_are_the_textbooks(kind, corner, last):
    element = element_named(kind)
    positions = (element.natural_nodes @ SKEW)[None]
    shares = element.lumped_volumes(positions)[0] / element.volumes(positions)
    assert_allclose([shares[0], shares[-1], shares.sum()], [corner, last, 1])


def test_an_unknown_element_is_an_error():
    with pytest.raises(InputError, match="There is no element 'hex27'"):
        element_named("hex27")


@pytest.mark.parametrize("kind", ["tet10", "mixed"])
def test_parts_own_each_element_once_and_hold_the_faces_at_their_nodes(kind):
    mesh = replace(box(kind, (4, 2, 2)), element_sets={"some": np.array([1, 5, 20])})
    top, regions = mesh.side_sets[6], map(Domain.of_mesh(mesh).cut(3), range(3))

    def nodal_areas(each, sides):
        areas = np.zeros(len(each.coordinates))
        for shape, _, nodes in each.faces(sides):
            np.add.at(areas, nodes, shape.area_vectors(each.coordinates[nodes])[..., 2] @ shape.shapes)
        return areas

    owned = []
    for region in regions:
        part, rows = region.part, region.element_numbers - 1
        owned += rows[region.owned_elements].tolist()
        assert_allclose(region.mesh.element_volumes(), mesh.element_volumes()[rows])
        mine = nodal_areas(region.mesh, region.mesh.side_sets[6])[: part.owned]
        assert_allclose(mine, nodal_areas(mesh, top)[part.nodes[: part.owned]], atol=1e-14)
        assert set(rows[region.mesh.element_sets["some"]]) == set(rows) & {1, 5, 20}
    assert sorted(owned) == list(range(len(mesh.elements)))


def test_a_mixed_mesh_is_stored_whole():
    mesh = replace(box("mixed", (2, 1, 1)), element_sets={"a/b": np.array([2])}, element_labels=np.array([9, 8, 7]))
    with h5py.File(io.BytesIO(), "w") as file:
        write_domain(file, Domain.of_mesh(mesh))
        assert_allclose(file["mesh/element_volumes"], [1, 0.5, 0.5])
        read = read_domain(file).mesh
    for name in ("elements", "types", "type_names", "side_sets", "side_set_names", "element_sets", "element_labels"):
        np.testing.assert_equal(getattr(read, name), getattr(mesh, name))


def test_named_element_sets_become_blocks_unless_they_overlap():
    mesh = replace(box("hex8", (3, 1, 1)), element_sets={"A": np.array([0, 1]), "B": np.array([1]), "C": np.array([2])})
    blocked = mesh.with_blocks(["b", "default", "C"])
    assert [blocked.block_names[block] for block in blocked.element_block] == ["body", "B", "C"]
    assert_array_equal(mesh.with_blocks(["a", "c"]).block_names, ["A", "C"])
    with pytest.raises(InputError, match="element 2 is in both 'A' and 'B'"):
        mesh.with_blocks(["a", "b"])
