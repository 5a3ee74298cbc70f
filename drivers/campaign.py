"""What the drivers share: their options, and several results in one folder that survive a stop."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import dynsc_hpc
from dynsc_hpc.cli import SOME_FAILED, duration
from dynsc_hpc.parallel.signals import listening
from dynsc_hpc.text import print_in_any_locale

INPUT = Path(__file__).resolve().parents[1] / "input"


@dataclass(frozen=True)
class Campaign:
    output: Path
    quick: bool
    walltime: float | None
    """Counted from the start of the process, so each result gets what the earlier ones left of it."""
    failed: dict[str, int] = field(default_factory=dict)
    """How many samples of each result failed."""

    def solve(self, name: str, study: str, keys: dict, reference: Path | None = None) -> Path:
        """Make or finish the result `name`, with the exact samples of `reference` or else its own. Collective."""
        # The figures compare methods, so no sample of a surrogate may be replaced by an exact run.
        folder, keys = self.output / name, {**keys, "samples.exact": "all", "accuracy.max_exact": 0}
        if (folder / "result.h5").exists():
            # The keys make it refuse a result of another size.
            self.failed[name] = dynsc_hpc.restart(folder, keys, walltime=self.walltime)
        else:
            shared = {"samples.exact_from": str(reference)} if reference else {}
            self.failed[name] = dynsc_hpc.run(INPUT / study, folder, keys | shared, walltime=self.walltime)
        return folder

    def levels(self, study: str, keys: dict, levels: tuple[int, ...]) -> dict[str, Path]:
        """A result for each grid level, by its label. The first solves the exact samples for all. Collective."""
        folders: dict[str, Path] = {}
        for level in levels:
            reference = next(iter(folders.values()), None)
            folders[f"level {level}"] = self.solve(f"level-{level}", study, keys | {"grid.level": level}, reference)
        return folders


def drive(work: Callable[[Campaign], None], description: str) -> None:
    """Do `work` as the command line asks, and exit as `dynsc` would: with 75 after a stop, and 3 if samples failed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "-o", "--output", required=True, type=Path, metavar="DIR", help="a new folder, or one to go on in"
    )
    parser.add_argument("--quick", action="store_true", help="run a small version")
    parser.add_argument("--walltime", type=duration, metavar="TIME", help="stop before so many seconds, or H:M:S")
    options = parser.parse_args()
    campaign = Campaign(options.output.absolute(), options.quick, options.walltime)
    print_in_any_locale()
    try:
        with listening():  # a signal that comes between two results stops the second
            work(campaign)
    except (dynsc_hpc.InputError, dynsc_hpc.RunError, dynsc_hpc.Stopped) as ending:
        from mpi4py import MPI

        if MPI.COMM_WORLD.size > 1:
            raise  # the package's hook prints it once, and ends every rank with its status
        print(ending, file=sys.stderr)
        sys.exit(ending.status)
    sys.exit(SOME_FAILED if any(campaign.failed.values()) else 0)
