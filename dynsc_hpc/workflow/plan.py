"""What a study will need of memory and disk, from its sizes alone."""

from __future__ import annotations

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from dynsc_hpc.errors import InputError
from dynsc_hpc.storage.shared_file import Dataset
from dynsc_hpc.workflow.result_file import all_datasets
from dynsc_hpc.workflow.setup import Setup


@dataclass(frozen=True)
class Plan:
    setup: Setup
    learns: bool = True

    def lines(self) -> list[str]:
        return []

    def refuse_misfit(self, directory: Path | None) -> None:
        pass
