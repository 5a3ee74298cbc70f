#!/usr/bin/env python3
"""Glass on notched aluminium, struck from below: the default library beside the published one."""

from campaign import Campaign, drive

from dynsc_hpc import figures

STUDY = "notch_impact.toml"
FULL = {"time.step": 1e-9, "time.steps": 10_000, "samples.count": 512, "learning.every": 10, "output.every": 2500}
QUICK = {"time.step": 2.5e-8, "time.steps": 400, "samples.count": 4, "learning.every": 4, "output.every": 100}
PUBLISHED = {"learning.library": "monomial", "learning.degree": 1, "learning.correction": False}


def notch_impact(campaign: Campaign) -> None:
    keys = QUICK if campaign.quick else FULL
    default = campaign.solve("default", STUDY, keys)
    # One trajectory does not determine a node's linear fit. `learning.ridge` draws the rest toward the elastic fit.
    published = campaign.solve("published", STUDY, keys | PUBLISHED, default)
    results = {"linear monomials": published, "default": default}

    out = campaign.output
    figures.setup(out / "setup.png", default)
    for field in ("displacement", "velocity"):
        for measure in ("average", "maximum"):
            figures.error_maps(out / f"{field}-{measure}.png", results, measure, field)
    figures.error_maps(out / "wasserstein.png", results, "wasserstein")
    figures.error_history(out / "errors.png", results)


if __name__ == "__main__":
    drive(notch_impact, __doc__)
