#!/usr/bin/env python3
"""The Lorenz system with three uncertain parameters, on sparse grids of levels 1 to 3."""

from campaign import Campaign, drive

from dynsc_hpc import figures

DENSITY_TIMES = (0.05, 0.5, 5, 50)


def lorenz(campaign: Campaign) -> None:
    step, end, samples, saved_every = (2e-3, 50, 24, 2.5) if campaign.quick else (1e-6, 100, 512, 1)

    def steps(time: float) -> int:
        return round(time / step)

    common = {"time.step": step, "learning.every": steps(0.01)}
    # A Wasserstein distance between 512 samples takes up to 0.1 s, so few times are saved.
    ensemble = {
        "time.steps": steps(end),
        "samples.count": samples,
        "output.every": steps(saved_every),
        "output.steps": [steps(time) for time in DENSITY_TIMES],
    }
    levels = campaign.levels("lorenz.toml", common | ensemble, (1, 2, 3))
    # A smooth curve needs many times, but no ensemble.
    curve = {"time.steps": steps(25), "samples.count": 2, "output.every": steps(0.01), "analysis.wasserstein": False}
    dense = campaign.solve("trajectory", "lorenz.toml", common | curve)

    out = campaign.output
    for time in DENSITY_TIMES:
        figures.density(out / f"density-t{time}.png", levels["level 1"], time)
    figures.trajectory(out / "trajectory.png", dense)
    figures.component_errors(out / "errors.png", levels)
    figures.sparse_grids(out / "sparse-grids.png", (1, 2, 3, 4))


if __name__ == "__main__":
    drive(lorenz, __doc__)
