"""Writing what runs record beside their nodal fields, such as plastic strains and energies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from dynsc_hpc.arrays import Floats
from dynsc_hpc.models.model import Model
from dynsc_hpc.storage.distributed_io import DistributedIO
from dynsc_hpc.storage.shared_file import SharedFile


def recorded_slabs(
    model: Model, io: DistributedIO, records: Mapping[str, Floats] | None
) -> Iterator[tuple[str, slice, Floats | None]]:
    """Each recorded field's name, this rank's range of its rows, and the values there if `records` has them.

    Collective over the mesh parts.
    """
    for name, recorded in model.recorded_fields().items():
        if records and name in records:
            yield name, *io.rows_to_slab(records[name], recorded.rows)
        else:
            yield name, model.parts.share(recorded.rows.total), None


def write_totals(model: Model, file: SharedFile, index: int, runs: slice, records: Mapping[str, Floats] | None) -> None:
    """Write this sample group's `runs` of each recorded total, at one saved time. Collective."""
    for path in model.recorded_totals():
        known = records and path in records and model.parts.is_root
        file.write(path, (index, runs), records[path].ravel() if records and known else None)
