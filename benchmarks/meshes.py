"""Meshes that stand in for the notched plate. Each function writes one, and returns the study's key for it."""

from dataclasses import replace

import numpy as np

from dynsc_hpc.mesh.exodus_writer import write_mesh
from dynsc_hpc.mesh.mesh import CORNERS, Mesh
from dynsc_hpc.mesh.notched_plate import SIDE, notched_plate


def irregular_notch(path):
    """Each node is moved by up to 2% of an element, so that the kernels for bricks do not apply."""
    mesh = notched_plate()
    shifts = np.random.default_rng(0).uniform(-0.02 * SIDE, 0.02 * SIDE, mesh.coordinates.shape)
    write_mesh(path, replace(mesh, coordinates=mesh.coordinates + shifts))
    return {"model.mesh": str(path)}


def bar_of_cubes(path, length):
    """20 × 20 × `length` nodes."""
    shape = np.array([length, 20, 20])
    nodes, cubes = (np.indices(each).reshape(3, -1).T for each in (shape, shape - 1))
    elements = np.ravel_multi_index((cubes[:, None] + CORNERS).T, shape).T
    sets = {1: np.flatnonzero(nodes[:, 0] == 0), 2: np.flatnonzero(nodes[:, 0] == length - 1)}
    write_mesh(path, Mesh(SIDE * nodes, elements, (cubes[:, 1] > 13).astype(int), (1, 2), ("", ""), sets, {}, ""))
    return {"model.mesh": str(path)}
