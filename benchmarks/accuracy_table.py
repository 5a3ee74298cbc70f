"""The evidence for the accuracy contract: each model, seed and tolerance, with its true and its estimated error.

python benchmarks/accuracy_table.py [--seeds 1 2 3] [--tolerances 1e-2 1e-3 1e-5] [MODEL ...]
"""

import argparse
import logging
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import scratch

import dynsc_hpc

MODELS = Path(__file__).with_name("models")
ROUND_OFF = 1e-11


def true_error(result):
    """Each state's average error over its own largest size, against Monte Carlo, at the worst time and state."""
    worst = 0.0
    for field in result.fields:
        exact, ours = (
            result[f"trajectories/{name}/{field}"][()][:, ~result.failed] for name in ("exact", "dynamics_sc")
        )
        errors, sizes = (
            np.linalg.norm(ours - exact, axis=2).mean(axis=1),
            np.linalg.norm(exact, axis=2).max(axis=(0, 1)),
        )
        worst = max(worst, (errors / np.where(sizes > 0, sizes, 1.0)).max())
    return worst


def measure(study, tolerance, seed):
    keys = {
        "accuracy.tolerance": tolerance,
        "samples.seed": seed,
        "samples.exact": "all",
        "analysis.wasserstein": False,
    }
    with scratch() as folder:
        dynsc_hpc.run(study, folder, keys, quiet=True)
        with dynsc_hpc.Result(folder) as result:
            attributes = result.file.attrs
            estimate = max(result[f"component_estimates/{field}"][()].max() for field in result.fields)
            solved = result["solved_exactly"][()].mean()
            return attributes["library"], true_error(result), estimate, solved, bool(attributes["accuracy_met"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help="names in benchmarks/models, or study files")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--tolerances", type=float, nargs="+", default=[1e-2, 1e-3, 1e-5])
    arguments = parser.parse_args()
    logging.getLogger("dynsc_hpc").setLevel(logging.ERROR)
    names = arguments.models or sorted(path.parent.name for path in MODELS.glob("*/model.py"))
    print("| model | library | " + " | ".join(f"error at {each:g}" for each in arguments.tolerances), end="")
    print(" | estimate / error | solved exactly | met |\n" + "|---" * (5 + len(arguments.tolerances)) + "|")
    every_ratio = []
    for name in names:
        study = Path(name) if name.endswith(".toml") else MODELS / name / "study.toml"
        runs = [[measure(study, tolerance, seed) for seed in arguments.seeds] for tolerance in arguments.tolerances]
        libraries, errors, estimates, solved, met = zip(*(run for each in runs for run in each), strict=True)
        ratios = [estimate / error for error, estimate in zip(errors, estimates, strict=True) if error > ROUND_OFF]
        every_ratio += ratios
        cells = [study.parent.name, ", ".join(dict.fromkeys(libraries))]
        cells += [f"{max(run[1] for run in each):.0e}" for each in runs]
        cells += [f"{min(ratios):.2g} to {max(ratios):.2g}" if ratios else "round-off"]
        print("| " + " | ".join([*cells, f"{max(solved):.0%}", f"{sum(met)} of {len(met)}"]) + " |", flush=True)
    ratios = np.array(every_ratio)
    print(
        f"\nOf {len(ratios)} runs above round-off, the estimate is under a third of the error in "
        f"{(ratios < 1 / 3).sum()},"
    )
    print(f"and within a factor of 10 in {((ratios > 0.1) & (ratios < 10)).sum()}.")


if __name__ == "__main__":
    main()
