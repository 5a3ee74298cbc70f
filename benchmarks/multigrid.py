"""How the linear iterations under algebraic multigrid grow with the mesh. Needs PETSc.

    [mpiexec -n 2] python benchmarks/multigrid.py [REFINE ...]

It solves the first load step of input/slow_tension.toml. Doubling REFINE makes 8 times the elements.
"""

from __future__ import annotations

import sys
from pathlib import Path

from dynsc_hpc.parallel.team import world
from dynsc_hpc.stepping.ensemble import Ensemble
from dynsc_hpc.stepping.implicit_solver.petsc_newton import PetscNewton
from dynsc_hpc.study.load import load_study
from dynsc_hpc.workflow.setup import set_up

STUDY = Path(__file__).resolve().parents[1] / "input" / "slow_tension.toml"


def iterations(refine: int) -> tuple[int, float]:
    """The unknowns, and the mean iterations of a linear solve to 1e-8. Collective."""
    keys = {"model.mesh.refine": refine, "time.petsc_options": "-pc_type gamg -ksp_rtol 1e-8"}
    with set_up(load_study(STUDY, keys), world(), world().size) as setup:
        model = setup.model
        run = Ensemble(model, model, setup.everything[:1])
        run.advance_to(1)
        if failures := run.take_failures():
            raise RuntimeError(failures[0][2])
        newton = PetscNewton.of(model, 1)
        return 3 * model.total, newton.linear.iterations / (len(newton.history) - 1)


def main(refines: list[int]) -> None:
    before = None
    for refine in refines:
        unknowns, count = iterations(refine)
        growth = f", {count / before:.2f} times the last" if before else ""
        if world().is_root:
            print(f"refine {refine}: {unknowns:,} unknowns, {count:.1f} iterations a solve{growth}", flush=True)
        before = count


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1, 2, 4])
