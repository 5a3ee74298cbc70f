"""A whole study of an ODE from a script or a notebook, with no study file."""

from __future__ import annotations

import atexit
import functools
import inspect
import numbers
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from dynsc_hpc.equations.user_functions import given_function
from dynsc_hpc.errors import InputError
from dynsc_hpc.parallel.team import Team, world
from dynsc_hpc.presentation.result import Result
from dynsc_hpc.study.equation_config import IN_MEMORY
from dynsc_hpc.study.keys import Keys, Overrides, apply_overrides
from dynsc_hpc.study.load import parse_study
from dynsc_hpc.study.schema import Study
from dynsc_hpc.text import shorten
from dynsc_hpc.workflow.commands import refuse_taken, run_set_up
from dynsc_hpc.workflow.monitor import monitored
from dynsc_hpc.workflow.setup import set_up

_SOURCE = Path("propagate")  # stands where a message names the study's file
_SAVED_TIMES = 100
_ARGUMENTS = {"model.initial": "y0", "output.times": "t_eval", "samples.count": "samples", "time.end": "t_span"}


def propagate(
    fun: Callable[..., Any],
    t_span: Sequence[float],
    y0: Any,
    parameters: Mapping[str, Any],
    *,
    samples: int | None = None,
    t_eval: Any = None,
    directory: Path | str | None = None,
    overrides: Overrides = (),
    comm: Any = None,
    quiet: bool = False,
) -> Result:
    """Propagate uncertain parameters through the ODE `dy/dt = fun(t, y, ...)`, with no study file.

    Args:
        fun: The rates, as for `scipy.integrate.solve_ivp`. Its arguments after the time and the state are matched to
            `parameters` by name. It may be a closure, or come from a notebook's cell.
        t_span: The first time, and a later last one. The steps are adaptive.
        y0: Each state's start: a number, a parameter's name, or an expression in parameters.
        parameters: For each name, a frozen continuous distribution of `scipy.stats`, a number, or a dict as in a study
            file. Any other constant, such as a NumPy array, is passed as it is to the argument of its name.
        samples: How many samples to draw. The default is 512.
        t_eval: The times to save, besides the first and the last. The default is 100 even times.
        directory: A new folder for the result. By default it is temporary, and is removed when Python ends.
        overrides: Any further study keys, as `{"accuracy.tolerance": 1e-6, "model.names": ["S", "X"]}`.
        comm: The mpi4py communicator whose ranks all make this call. The default is all ranks.
        quiet: Print only warnings and errors.

    Returns:
        The open result, on every rank.
    """
    team = world(comm)
    with monitored(team, None, quiet) as monitor:
        with team.together():
            function, uncertain = _bind_objects(fun, parameters)
        study = team.on_root(lambda: _study(fun, _keys(t_span, y0, uncertain, samples, t_eval), overrides))
        if directory is not None:
            team.on_root(lambda: refuse_taken(Path(directory)))
        with given_function(function), set_up(study, team, None) as setup:
            setup.check()
            folder = team.on_root(lambda: _temporary_folder(team)) if directory is None else Path(directory)
            run_set_up(setup, monitor, folder, quiet)
        with team.together():  # every rank has it open before root can end, and remove it
            result = Result(folder)
    return result


def _temporary_folder(team: Team) -> Path:
    """Ranks on several nodes share the working folder, but not the system's temporary one."""
    folder = tempfile.mkdtemp(prefix="dynsc-result-", dir=Path.cwd() if team.placement.nodes > 1 else None)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _bind_objects(fun: Any, parameters: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Give `fun` the constants that are no numbers, such as matrices. Returns it, and the study's parameters."""
    if not callable(fun):
        raise InputError(f"{_SOURCE}: fun: expected a function, as in fun(t, y, a, b), not {shorten(fun)}.")
    if not isinstance(parameters, Mapping):
        raise InputError(f"{_SOURCE}: parameters: expected a dict, as in {{'a': scipy.stats.uniform(1, 2), 'b': 0.5}}.")
    objects = {name: value for name, value in parameters.items() if _is_object(value)}
    arguments: list[str] = []
    with suppress(ValueError):
        arguments = list(inspect.signature(fun).parameters)[2:]
    for name, value in objects.items():
        if name not in arguments or (isinstance(value, list | tuple) and len(value) == 2):
            raise InputError(
                f"{_SOURCE}: parameters.{name}: {shorten(value)} is no distribution. For a range, give "
                "scipy.stats.uniform(low, high - low). For a constant array, give a NumPy array, and give fun an "
                f"argument named {name}."
            )
    others = {name: _parameter(name, value) for name, value in parameters.items() if name not in objects}
    return functools.partial(fun, **objects) if objects else fun, others


def _is_object(value: Any) -> bool:
    is_distribution = hasattr(value, "rvs") or hasattr(value, "icdf") or isinstance(value, Mapping)
    is_number = isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.ndim == 0)
    return not (is_distribution or is_number)


def _parameter(name: str, value: Any) -> Any:
    """A parameter as a study file writes it."""
    if isinstance(value, Mapping):
        return _plain(value)
    if isinstance(value, numbers.Real | np.ndarray):
        return {"uniform": [float(value)] * 2}
    if type(value).__name__ == "Uniform":  # SciPy's newer interface
        return {"uniform": _plain(value.support())}
    if type(value).__name__ in ("Normal", "StandardNormal"):
        return {"normal": _plain([value.mean(), value.standard_deviation()])}
    family = value.dist if hasattr(value, "dist") else value
    if family is value or not _is_in_scipy(family):
        raise InputError(
            f"{_SOURCE}: parameters.{name}: expected one of SciPy's own continuous distributions with its arguments, "
            f"as in scipy.stats.norm(1, 0.1), not a {type(family).__name__}. For any other, give its draws "
            "in a table: overrides={'samples.file': path}, with {} as the parameter."
        )
    if family.name == "uniform" and np.ndim(ends := value.support()) == 1 and np.isfinite(ends).all():
        return {"uniform": _plain(ends)}
    return {"scipy": family.name, "args": _plain(value.args), "kwargs": _plain(value.kwds)}


def _is_in_scipy(family: Any) -> bool:
    """Whether a stored study can find this family of distributions again by its name."""
    import scipy.stats

    return isinstance(family, scipy.stats.rv_continuous) and type(vars(scipy.stats).get(family.name)) is type(family)


def _plain(value: Any) -> Any:
    """`value` in the types that TOML has. What it has not becomes text, which the study then refuses by its key."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    return [_plain(item) for item in value] if np.iterable(value) and not isinstance(value, str) else str(value)


def _keys(t_span: Any, y0: Any, parameters: Keys, samples: Any, t_eval: Any) -> Keys:
    if not isinstance(span := _plain(t_span), list) or len(span) != 2:
        raise InputError(
            f"{_SOURCE}: t_span: expected the first and the last time, as in (0, 50), not {shorten(span)}."
        )
    return {
        "parameters": parameters,
        "model": {"type": "python", "initial": _plain(y0)},
        "time": {"start": span[0], "end": span[1]},
        "samples": {} if samples is None else {"count": _plain(samples)},
        "output": {} if t_eval is None else {"times": _plain(t_eval)},
    }


def _study(fun: Callable[..., Any], keys: Keys, overrides: Overrides) -> Study:
    name = re.sub(r"\W|^\d+", "", getattr(fun, "__name__", "")) or "fun"
    keys["title"], keys["model"]["rates"] = name, f"{IN_MEMORY}:{name}"
    asked: Keys = {"output": dict(keys["output"])}
    with suppress(ValueError):  # a bad key is reported below
        apply_overrides(asked, overrides)
    if not {"every", "first", "steps", "count", "times"} & set(asked.get("output", ())):
        keys["output"]["count"] = _SAVED_TIMES
    try:
        return parse_study(tomli_w.dumps(keys), _SOURCE, overrides)
    except InputError as error:
        message = str(error)
        for key, argument in _ARGUMENTS.items():
            message = message.replace(f"{_SOURCE}: {key}", f"{_SOURCE}: {argument}", 1)
        raise InputError(message) from None
