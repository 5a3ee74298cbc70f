"""A solid's whole mesh, read and checked against everything that the study says of it."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dynsc_hpc.errors import InputError
from dynsc_hpc.mesh.mesh import Mesh
from dynsc_hpc.models.domain import Domain
from dynsc_hpc.registry import LOADS, SCHEMES
from dynsc_hpc.solids.blocks import blocks_of
from dynsc_hpc.solids.body import Body
from dynsc_hpc.solids.conditions import Conditions
from dynsc_hpc.solids.rigid_motion import loose_body
from dynsc_hpc.study.model_mesh import read_model_mesh
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.solid_config import PlacedConfig, SolidConfig

_log = logging.getLogger("dynsc_hpc")


def solid_domain(study: Study, keys: SolidConfig) -> Domain:
    mesh = read_model_mesh(keys)
    with _blamed(f"{study.source}"):
        body = Body(mesh, blocks_of(keys, mesh), len(mesh.coordinates), np.ptp(mesh.coordinates, axis=0).max(), np.copy)
        _check_materials(body)
        _check_places(keys, body)
        if SCHEMES.find(study.time.scheme).static:
            _check_held(mesh, Conditions(keys.conditions, body, study.time.start))
    for note in (*mesh.notes, *_locking(body)):
        _log.warning("%s: %s", mesh.source, note)
    return Domain.of_mesh(mesh)


@contextmanager
def _blamed(culprit: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


def _check_materials(body: Body) -> None:
    mesh = body.mesh
    for block in set(np.unique(mesh.element_block).tolist()) - set(body.blocks):
        number, name = mesh.block_ids[block], mesh.block_names[block]
        raise InputError(
            f"model.blocks: block {number}{f' ({name})' if name else ''} of {mesh.source} has no material. "
            f"Add one, as in blocks.{number} = {{ density = ..., youngs_modulus = ..., poissons_ratio = ... }}, "
            "or blocks.default."
        )


def _check_places(keys: SolidConfig, body: Body) -> None:
    """A set that the mesh declares may hold no node. A test, or a load on faces, that finds nothing is a mistake."""
    for k, condition in enumerate(keys.conditions):
        with _blamed(f"model.conditions.{k}.{condition.place}"):
            if not len(body.nodes(condition)) and condition.where is not None:
                raise InputError(_nothing_at(condition, body.mesh))
    for k, load in enumerate(keys.loads):
        with _blamed(f"model.loads.{k}.{load.place or 'kind'}"):
            found = len(LOADS.find(load.kind)(load, body).points)
            if not found and (load.where is not None or "sideset" in load.places[:1]):
                raise InputError(_nothing_at(load, body.mesh))


def _nothing_at(place: PlacedConfig, mesh: Mesh) -> str:
    if place.where is None:
        return f"no face of {mesh.source} lies in this set, so the {place.kind} would act on nothing. Name a side set."
    ends = zip("xyz", mesh.coordinates.min(axis=0), mesh.coordinates.max(axis=0), strict=True)
    spans = ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in ends)
    return f"with '{place.where.text}' the {place.kind} would act on nothing. The mesh spans {spans}."


def _check_held(mesh: Mesh, conditions: Conditions) -> None:
    if loose := loose_body(mesh, conditions.free):
        raise InputError(
            f"model.conditions: {loose}. So it has no single equilibrium. "
            'Hold it with a prescribed_displacement, or use time.scheme = "newmark".'
        )


def _locking(body: Body) -> Iterator[str]:
    """A warning for each type of element that is too stiff for the material of a block."""
    mesh = body.mesh
    for element, numbers, _ in mesh.groups():
        blocks = [body.blocks[index] for index in np.unique(mesh.element_block[numbers])]
        flowing = [block for block in blocks if block.material.keeps_volume]
        if flowing and element.degree == 1 and element.name != "hex8":
            yield (
                f"{element.name.upper()} elements lock under the {flowing[0].config.material} material of "
                f"blocks.{flowing[0].key}, which flows at constant volume. The body will be too stiff once it yields. "
                "Use TET10 or HEX8 elements."
            )
