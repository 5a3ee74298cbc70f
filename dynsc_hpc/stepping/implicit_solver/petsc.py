"""PETSc: loaded on first use, since it is optional; and the solver that a study asks of it."""

from __future__ import annotations

import ctypes
import difflib
import itertools
import re
from typing import Any

from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.mpi_library import mpi
from dynsc_hpc.parallel.team import Team
from dynsc_hpc.study.schema import Study

MOST_DIRECT = 20_000  # unknowns of one run; beyond, multigrid costs less than a factorisation
# Coarser levels than this no longer bend as a thin body does.
_MULTIGRID = "-pc_gamg_threshold 0.02 -pc_gamg_coarse_eq_limit 1000"
_solvers = itertools.count()
_OPTION = re.compile(r"(?<!\S)--?([A-Za-z]\w*)")
_COMMON = (
    *(f"{solver}_{name}" for solver in ("snes", "ksp") for name in ("type", "rtol", "atol", "max_it", "view")),
    *(f"{solver}_{name}" for solver in ("snes", "ksp") for name in ("monitor", "converged_reason")),
    *("pc_type", "pc_hypre_type", "pc_gamg_threshold", "ksp_gmres_restart", "snes_linesearch_type"),
)
"""Options whose misspellings are known as such before any solve."""


def _import() -> Any:
    """The module `petsc4py.PETSc`, initialised; or the error that importing it gave."""
    try:
        import petsc4py

        # PETSc's own handler would abort on the signal that asks for a checkpoint. With all ranks as its
        # world, petsc4py makes a collective call at exit, which can hang when sample groups work apart.
        petsc4py.init(["dynsc", "-no_signal_handler"], comm=mpi().COMM_SELF)
        from petsc4py import PETSc
    except ImportError as error:
        return error
    return PETSc


def is_present() -> bool:
    return not isinstance(_import(), ImportError)


def load(study: Study) -> Any:
    if not is_present():
        raise InputError(
            f"{study.source}: time.petsc_options: these need PETSc, and petsc4py cannot be imported ({_import()}). "
            "Remove the key to solve with SciPy. Or install petsc4py for the MPI that mpi4py uses: "
            "`conda install -c conda-forge petsc4py`, `pip install petsc petsc4py` (needs compilers), "
            "or Debian's python3-petsc4py-real with PETSC_DIR set."
        )
    return _import()


def _defaults(nodes: int, components: int, parts: int) -> str:
    newton = "-snes_linesearch_type basic -snes_max_funcs 1000000000"  # a line search would tie runs together
    if nodes == 1:
        return f"{newton} -ksp_type {'preonly' if parts == 1 else 'gmres'} -pc_type pbjacobi"
    krylov = f"{newton} -ksp_type gmres -ksp_gmres_restart 100 -ksp_max_it 1000 -pc_use_amat false"
    if nodes * components > MOST_DIRECT:
        return f"{krylov} -pc_type gamg"
    return f"{krylov} -pc_type {'lu' if parts == 1 else 'redundant'}"


def make_snes(study: Study, parts: Team, nodes: int, components: int) -> Any:
    """A solver with our defaults, then the user's options. Collective over `parts`."""
    petsc, time = load(study), study.time
    text = f"{_defaults(nodes, components, parts.size)} {time.petsc_options}"
    if re.findall(r"-pc_type\s+(\S+)", text)[-1] == "gamg":
        text = f"{_MULTIGRID} {text}"
    prefix = f"dynsc_{next(_solvers)}_"  # apart from other solvers in this process
    options, snes = petsc.Options(), petsc.SNES().create(parts.comm)
    snes.setOptionsPrefix(prefix)
    snes.setTolerances(rtol=time.tolerance, stol=time.tolerance, max_it=time.max_iterations)
    options.prefixPush(prefix)
    try:
        options.insertString(text)
        if "-ksp_type" not in time.petsc_options and nodes > 1:
            options.insertString("-ksp_pc_side right")  # so that GMRES measures the true residual
        snes.setFromOptions()
    except petsc.Error as error:
        forget_options(study, snes)
        raise refusal(study, error) from None
    finally:
        options.prefixPop()
    return snes


def unused_options(study: Study, snes: Any) -> list[str]:
    """Those of the study's options that PETSc has not read so far."""
    petsc = load(study)
    if hasattr(petsc.Options, "used"):
        used = petsc.Options().used
    else:  # an older petsc4py does not wrap this call

        def used(name: str) -> bool:
            flag = ctypes.c_int()
            ctypes.CDLL(petsc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(flag))
            return bool(flag.value)

    return [name for name in _OPTION.findall(study.time.petsc_options) if not used(snes.getOptionsPrefix() + name)]


def forget_options(study: Study, snes: Any) -> None:
    """Take a solver's options out of PETSc's database, which would list the unused ones when the process ends."""
    options, prefix = load(study).Options(), snes.getOptionsPrefix()
    for name in options.getAll():
        if name.startswith(prefix):
            options.delValue(name)


def check_options(study: Study, alone: Team) -> None:
    """Refuse options that PETSc cannot read, and misspelt ones."""
    snes = make_snes(study, alone, 2, 1)
    unused = unused_options(study, snes)
    forget_options(study, snes)
    snes.destroy()
    for name in set(unused) - set(_COMMON):
        alike = [known for known in _COMMON if known.count("_") >= name.count("_")]
        for known in difflib.get_close_matches(name, alike, 1, 0.8):
            raise InputError(f"{study.source}: time.petsc_options: PETSc has no option -{name}. Did you mean -{known}?")


def refusal(study: Study, error: Exception) -> InputError:
    said = str(error).strip().splitlines()[-1].partition("] ")[2] or str(error)
    return InputError(
        f"{study.source}: time.petsc_options: PETSc cannot work with '{study.time.petsc_options}': {said}"
    )


def reason_name(solver: Any) -> str:
    """Why a SNES or a KSP stopped, in PETSc's word."""
    code = solver.getConvergedReason()
    return next((name for name, value in vars(solver.ConvergedReason).items() if value == code), str(code))
