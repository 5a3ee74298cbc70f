"""Print the table of docs/performance.md. Name groups to run only those; close other programs first."""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one rank stands for one core
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every command would compile the Python source of its libraries

import first_answer
import kernel_rates
import whole_studies

GROUPS = {
    function.__name__: function
    for function in (
        whole_studies.notch,
        whole_studies.stable_step,
        kernel_rates.solid,
        kernel_rates.linear_samples,
        first_answer.first_answer,
        kernel_rates.small_models,
        kernel_rates.learning,
        whole_studies.two_ranks,
        whole_studies.growth,
        whole_studies.scratch_disk,
        whole_studies.predictions,
        whole_studies.large_meshes,
        whole_studies.serial_set_up,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    chosen = parser.parse_args().groups or list(GROUPS)
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"no group is named {', '.join(unknown)}")
    print(f"{'measure':<66}{'figure':>8}  {'goal':<14}")
    for name in chosen:
        for row in GROUPS[name]():
            goal = " ".join(f"{sign} {end:g}" for sign, end in (("≥", row.at_least), ("≤", row.at_most)) if end)
            print(f"{row.name:<66}{row.value:>8.3g}  {goal:<14}{'' if row.met else 'MISSED':<7}{row.note}", flush=True)


if __name__ == "__main__":
    main()
