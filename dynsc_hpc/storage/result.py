"""Reading a result."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dynsc_hpc.arrays import Flags, Floats
from dynsc_hpc.errors import InputError
from dynsc_hpc.storage.journal import open_amended
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.schema import Study

FORMAT_VERSION = 2
FILE_NAME = "result.h5"
METHODS = ("dynamics_sc", "state_sc", "exact")


class Result:
    """A result folder, open for reading on one rank. `result["statistics/..."]` is an h5py dataset."""

    def __init__(self, directory: Path | str) -> None:
        path = Path(directory)
        self.path = path if path.is_file() else path / FILE_NAME
        if not self.path.is_file():
            raise InputError(f"{path} holds no {FILE_NAME}. Name the folder that `dynsc run` wrote with -o.")
        try:
            self.file = open_amended(self.path)
        except OSError as error:
            raise InputError(f"{self.path} cannot be read ({error}). Copy it again, or repeat the run.") from None
        version = self.file.attrs.get("format_version")
        if version is None or version > FORMAT_VERSION:
            self.close()
            raise InputError(
                f"{self.path} is not a result of dynsc-hpc. Name the folder that `dynsc run` wrote with -o."
                if version is None
                else f"{self.path} has format version {version}, and this dynsc-hpc reads up to {FORMAT_VERSION}. "
                "Upgrade dynsc-hpc."
            )

    def __enter__(self) -> Result:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Datasets that were taken from it can no longer be read."""
        self.file.close()

    def __getitem__(self, name: str) -> Any:
        return self.file[name]

    def __contains__(self, name: str) -> bool:
        return name in self.file

    @cached_property
    def study(self) -> Study:
        text = self.file.attrs["study"]
        # A study of format version 1 has no [accuracy] table, and spends no run beyond those that it names.
        unspent = {} if "\n[accuracy]\n" in text else {"accuracy.max_exact": 0}
        return parse_study(text, self.path, unspent, check_files=False)

    @property
    def complete(self) -> bool:
        """Whether the job has ended."""
        return bool(self.file.attrs["complete"])

    @property
    def times(self) -> Floats:
        """The saved times."""
        return np.asarray(self.file["time"])

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields: `state`, or `displacement` and `velocity`."""
        return tuple(self.file.attrs["fields"])

    @property
    def components(self) -> tuple[str, ...]:
        """The names of a field's components, which for an ODE are its states."""
        return tuple(self.file.attrs["components"])

    @property
    def methods(self) -> tuple[str, ...]:
        """Those of `dynamics_sc`, `state_sc` and `exact` that the result has statistics of, the best first."""
        return tuple(method for method in METHODS if f"statistics/{method}" in self.file)

    @property
    def failed(self) -> Flags:
        """For each sample, whether it has no answer."""
        return np.asarray(self.file["failed"], bool)

    def lines(self, name: str) -> list[str]:
        """Read a dataset of text.

        Args:
            name: Its path, such as `parameters/names`.

        Returns:
            Its lines, or an empty list if the result lacks it.
        """
        return list(self.file[name].asstr()[()]) if name in self.file else []
