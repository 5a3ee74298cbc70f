"""The checks that involve more than one table of a study."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.registry import SCHEMES, SURROGATES
from dynsc_hpc.study.equation_config import UserConfig
from dynsc_hpc.study.expressions import Expression
from dynsc_hpc.study.learning_config import AUTO
from dynsc_hpc.study.schema import Study
from dynsc_hpc.study.time_config import check_scheme_suits
from dynsc_hpc.study.values import BadKey, Section

MAX_SAVED_TIMES = 10**7


def check_consistency(study: Study) -> None:
    """Raise BadKey at the first key that does not fit the rest."""
    _check_names(study)
    _check_sampling(study)
    _check_time(study)
    _check_learning(study)
    _check_fields(study)
    _check_solver(study)


def _expressions(value: Any, key: str) -> Iterator[tuple[str, Expression]]:
    if isinstance(value, Expression):
        yield key, value
    elif isinstance(value, Section | dict | tuple):
        for name, item in enumerate(value) if isinstance(value, tuple) else dict(value).items():
            yield from _expressions(item, f"{key}.{name}")


def _require(key: str, names: Collection[str], known: Collection[str], what: str) -> None:
    if unknown := sorted(set(names) - set(known)):
        raise BadKey(key, f"'{unknown[0]}' is not {what}. {suggestion(unknown[0], known)}")


def _check_names(study: Study) -> None:
    model = study.model
    reserved = list(model.reserved_names)
    if taken := [name for name in reserved if name in study.parameters]:
        raise BadKey(f"parameters.{taken[0]}", f"this model keeps the names {', '.join(reserved)}. Rename it.")
    used: set[str] = set()
    for key, expression in _expressions(model, "model"):
        known = [*study.parameters, *model.coordinates_in(key)]
        _require(key, expression.names, known, "defined in [parameters]")
        used |= expression.names
    # A user's function or an outside solver may use a parameter that no key names.
    unused = [name for name in study.parameters if name not in used]
    if unused and not model.reads_all_parameters and study.solver is None:
        name = unused[0]
        raise BadKey(
            f"parameters.{name}",
            f'the model never uses this parameter. Give "{name}" as the value of a [model] key, or remove it '
            f"(--set parameters.{name}= does so). To hold it fixed, leave the model's key as it was and give "
            f"it a range of zero width (--set parameters.{name}=NUMBER does so).",
        )


def _check_sampling(study: Study) -> None:
    samples, count = study.samples, len(study.parameters)
    for name, parameter in study.parameters.items():
        if parameter.kind == "table" and samples.file is None:
            raise BadKey(f"parameters.{name}", "give a distribution, as in { uniform = [1, 2] }, or samples.file.")
    if samples.correlation and len(samples.correlation) != count:
        raise BadKey("samples.correlation", f"has {len(samples.correlation)} rows for {count} parameter(s).")
    if study.analysis.sobol and (samples.correlation or samples.file):
        cause = "samples.file" if samples.file else "samples.correlation"
        raise BadKey(
            "analysis.sobol",
            f"Sobol indices need independent parameters, and those of {cause} may be correlated. "
            "Remove one of the two keys.",
        )
    if isinstance(study.grid.level, dict):
        _require("grid.level", study.grid.level, study.parameters, "defined in [parameters]")


def _check_time(study: Study) -> None:
    check_scheme_suits(study.time, study.model)
    if (saved := study.time.steps // study.output.every) > MAX_SAVED_TIMES:
        raise BadKey("output.every", f"this saves {saved:,} times, and the limit is {MAX_SAVED_TIMES:,}. Raise it.")


def _check_learning(study: Study) -> None:
    model, learning = study.model, study.learning
    if learning.library != AUTO and (reason := SURROGATES.find(learning.library).unsuited(study)):
        raise BadKey("learning.library", f'{reason} Use "auto".')
    for key, term in _expressions(learning.terms, "learning.terms"):
        if not (states := model.state_names):
            raise BadKey("learning.terms", "only python and stencil models take terms of their own.")
        known = (*states, *study.parameters, "t")
        _require(key, term.names, known, "a state, a parameter or the time t")
        try:
            term.source({name: name for name in known})
        except InputError as error:
            raise BadKey(key, str(error)) from None


def _check_solver(study: Study) -> None:
    if study.solver is None:
        if isinstance(study.model, UserConfig) and study.model.rates is None:
            raise BadKey("model.rates", "this key is needed, unless a [solver] makes the exact runs. Add it.")
    elif not study.parameters:
        raise BadKey("solver", "with no [parameters] there is nothing to learn from its runs. Add some, or remove it.")
    elif SCHEMES.find(study.time.scheme).static:
        raise BadKey("solver", "quasistatic runs have no rates to learn from. Remove [solver] to solve them here.")
    elif study.solver.embedded and study.samples.exact:
        raise BadKey("samples.exact", "the program that fed the snapshots cannot be asked for runs. Set it to 0.")
    elif study.solver.embedded and study.accuracy.max_exact:
        raise BadKey("accuracy.max_exact", "the program that fed the snapshots cannot be asked for runs. Set it to 0.")
    elif study.solver.embedded and study.grid.tolerance:
        raise BadKey("grid.tolerance", "a SnapshotLearner must know its runs beforehand. Use grid.level.")


def _check_fields(study: Study) -> None:
    nodal = study.model.fields
    fields = [*nodal, *study.model.derived_fields]
    _require("analysis.scales", study.analysis.scales, nodal, "a nodal field of this model")
    _require("analysis.limits", study.analysis.limits, fields, "a field of this model")
    for name, quantity in study.quantities.items():
        _require(f"quantities.{name}.field", [quantity.field], fields, "a field of this model")
