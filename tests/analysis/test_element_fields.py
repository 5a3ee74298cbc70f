"""Strain and von Mises stress, against the tensors of a uniform deformation."""

import numpy as np
import pytest

from dynsc_hpc.solids import element_fields as elements
from dynsc_hpc.solids.hexahedra import SIGNS

RANDOM = np.random.default_rng(3)
COORDINATES = SIGNS + 0.2 * RANDOM.standard_normal((8, 3))
NODES = np.arange(8)[None]
F = np.eye(3) + 0.2 * RANDOM.standard_normal((3, 3))


def moved(gradient):
    return COORDINATES @ (gradient - np.eye(3)).T + [1.0, 2.0, 3.0]


def test_the_strain_is_green_lagrange():
    tensor = (F.T @ F - np.eye(3)) / 2
    expected = tensor[[0, 1, 2, 0, 1, 2], [0, 1, 2, 1, 2, 0]]
    assert elements.strain(moved(F), COORDINATES, NODES)[0] == pytest.approx(expected, abs=1e-14)


def test_each_material_has_its_own_stress():
    bulk, shear, volume, one = 7.0, 3.0, np.linalg.det(F), np.eye(3)
    left, small = F @ F.T, (F + F.T) / 2 - one
    stresses = [
        bulk / 2 * (volume - 1 / volume) * one + shear * volume ** (-5 / 3) * (left - np.trace(left) / 3 * one),
        2 * shear * small + (bulk - 2 * shear / 3) * np.trace(small) * one,
    ]
    principal = np.linalg.eigvalsh(stresses)
    expected = np.sqrt(((principal - np.roll(principal, 1, axis=1)) ** 2).sum(axis=1) / 2)
    found = elements.von_mises(moved(F), COORDINATES, np.tile(NODES, (2, 1)), np.array([0, 1]), np.array(shear))
    assert found == pytest.approx(expected, rel=1e-13)


def test_a_rotation_neither_strains_nor_stresses():
    rotation = np.linalg.qr(F)[0]
    turned = moved(rotation * np.linalg.det(rotation))
    assert np.abs(elements.strain(turned, COORDINATES, NODES)).max() < 1e-14
    assert elements.von_mises(turned, COORDINATES, NODES, np.array([0]), np.array(1.0)) < 1e-14
