#!/usr/bin/env python3
"""A nonlinear bar that strikes a wall, on sparse grids of levels 1 to 3."""

from campaign import Campaign, drive

from dynsc_hpc import figures

FULL = {"model.elements": 100, "time.step": 1e-3, "time.steps": 20_000, "samples.count": 128, "learning.every": 20}
QUICK = {"model.elements": 16, "time.step": 1e-2, "time.steps": 600, "samples.count": 12, "learning.every": 2}


def bar_impact(campaign: Campaign) -> None:
    keys = QUICK | {"output.every": 20} if campaign.quick else FULL | {"output.every": 200}
    levels = campaign.levels("bar_impact.toml", keys, (1, 2, 3))

    out = campaign.output
    for field in ("displacement", "velocity"):
        for measure in ("average", "maximum"):
            figures.error_maps(out / f"{field}-{measure}.png", levels, measure, field)
    figures.error_maps(out / "wasserstein.png", levels, "wasserstein")
    figures.error_history(out / "errors.png", levels)


if __name__ == "__main__":
    drive(bar_impact, __doc__)
