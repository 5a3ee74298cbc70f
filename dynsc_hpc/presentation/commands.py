"""The commands that present a result. Each is collective over `comm`, or else over every rank: root does the work."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dynsc_hpc.parallel.team import world
from dynsc_hpc.presentation.export import write_export
from dynsc_hpc.presentation.output_folders import file_report
from dynsc_hpc.presentation.report import Report
from dynsc_hpc.storage.result import Result


def report(directory: Path | str, *, comm: Any = None) -> Path:
    """Write one self-contained HTML page about a result, as `dynsc report` does.

    Args:
        directory: The folder of a result.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.

    Returns:
        The page's path.
    """

    def write() -> Path:
        with Result(directory) as result:
            return file_report(Report(result).page, result.path.parent)

    return world(comm).on_root(write)


def export(directory: Path | str, format: str = "vtk", samples: Sequence[int] = (), *, comm: Any = None) -> Path:
    """Write a result as a time series that ParaView opens, as `dynsc export` does.

    Args:
        directory: The folder of a result.
        format: `"vtk"`, or for a solid also `"exodus"`.
        samples: The samples to write beside the statistics, counted from 0.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.

    Returns:
        The file to open.
    """

    def write() -> Path:
        with Result(directory) as result:
            return write_export(result, format, samples)

    return world(comm).on_root(write)
