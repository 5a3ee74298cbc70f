"""What a study will need of memory and disk, from its sizes alone."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from dynsc_hpc.workflow.setup import Setup


@dataclass(frozen=True)
class Plan:
    setup: Setup
    learns: bool = True

    def lines(self) -> list[str]:
        return []

    def refuse_misfit(self, directory: Path | None) -> None:
        pass
