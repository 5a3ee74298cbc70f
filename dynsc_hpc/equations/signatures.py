"""The forms that a user's function may have, and the arguments that each is given."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import repeat
from typing import Any

import numpy as np

from dynsc_hpc.equations.user_functions import MissingParameter, UserFunction, WrongForm
from dynsc_hpc.errors import suggestion

_TIME_NAMES = ("t", "time")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def accepted_forms(on_graph: bool) -> str:
    if on_graph:
        return (
            "The accepted forms are:\n"
            "  rates(x, around, p)     many nodes and runs at once: x is (states, nodes, runs); use NumPy\n"
            "  f(t, y, around, a, b)   one node of one run; a and b are parameters; math and `if` may be used\n"
            "  f(y, t, around, a, b)   the same. The time must be named t or time"
        )
    return (
        "The accepted forms are:\n"
        "  rates(x, p)     many runs at once: x is (states, runs), and p['a'] is (runs,); use NumPy\n"
        "  f(t, y, a, b)   one run, as for solve_ivp; a and b are parameters; math and `if` may be used\n"
        "  f(y, t, a, b)   one run, as for odeint. The time must be named t or time"
    )


class Parameters(dict[str, Any]):
    """The `p` of a function that takes many runs at once."""

    def __missing__(self, name: str) -> Any:
        raise MissingParameter.among(name, self)


class ParameterTuple(tuple[Any, ...]):
    """The `p` of `f(t, y, p)`. It serves as `p["a"]`, `p.a`, `p[0]` and `a, b = p`, and as an array in arithmetic."""

    __slots__ = ()
    _places: Mapping[str, int] = {}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return tuple.__getitem__(self, key) if isinstance(key, int) else np.array(self)[key]
        if key not in self._places:
            raise MissingParameter.among(key, self._places)
        return tuple.__getitem__(self, self._places[key])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"p.{name} is not in [parameters]. {suggestion(name, self._places)}")
        return getattr(np.array(self), name)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def keys(self) -> Iterable[str]:
        return self._places.keys()

    def values(self) -> Iterable[Any]:
        return tuple(self)

    def items(self) -> Iterable[tuple[str, Any]]:
        return zip(self._places, self, strict=True)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._places else default


@cache
def _parameter_tuple(names: tuple[str, ...]) -> type[ParameterTuple]:
    def as_array(operator: str) -> Callable[..., Any]:
        return lambda self, *other: getattr(np.array(self), operator)(*other)

    def at(place: int) -> property:
        return property(lambda self: tuple.__getitem__(self, place))

    operators = [f"__{side}{name}__" for name in ("add", "sub", "mul", "truediv", "pow") for side in ("", "r")]
    members: dict[str, Any] = {name: as_array(name) for name in (*operators, "__neg__")}
    members |= {name: at(place) for place, name in enumerate(names) if not name.startswith("_")}
    places = {name: place for place, name in enumerate(names)}
    return type("ParameterTuple", (ParameterTuple,), {**members, "__slots__": (), "_places": places})


@dataclass(frozen=True)
class _Default:
    value: Any


@dataclass(frozen=True)
class Signature:
    """How a function is called: with the time and the states, and then with its `further` arguments."""

    one_run: bool
    """Whether it has a SciPy form. If not, it is written for many runs at once."""
    time_place: int | None
    further: tuple[str | _Default | None, ...] = (None,)
    """A parameter's name, a default, or None for all the parameters in one argument."""
    keywords: tuple[str, ...] = ()
    reads_time: bool = False

    @property
    def names_taken(self) -> set[str] | None:
        """The parameters that the function is given; None if it is given them all."""
        return None if None in self.further else {*self.keywords, *(n for n in self.further if isinstance(n, str))}

    def arguments(self, values: Mapping[str, Any]) -> list[Any]:
        """The further arguments, and then the values of the keywords."""
        bundle = _parameter_tuple(tuple(values))(values.values()) if self.one_run else Parameters(values)
        if self.further == (None,) and not self.keywords:
            return [bundle]
        return [
            bundle if each is None else values[each] if isinstance(each, str) else each.value
            for each in (*self.further, *self.keywords)
        ]

    def arguments_by_point(self, values: Mapping[str, Sequence[Any]], count: int) -> list[Iterable[Any]]:
        """The same for `count` points, with a sequence for each argument."""
        rows: Iterable[Any] = zip(*values.values(), strict=True) if values else repeat((), count)
        bundles: Iterable[Any] = map(_parameter_tuple(tuple(values)), rows)
        if not self.one_run:
            bundles = (Parameters(zip(values, row, strict=True)) for row in rows)
        return [
            bundles if each is None else values[each] if isinstance(each, str) else repeat(each.value, count)
            for each in (*self.further, *self.keywords)
        ]

    def ordered(self, time: Any, states: Sequence[Any]) -> list[Any]:
        """The leading arguments in the function's own order."""
        place = self.time_place
        return list(states) if place is None else [*states[:place], time, *states[place:]]

    def positional(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, taking the values of its keywords as its last positional arguments."""
        if not (names := self.keywords):
            return function
        return lambda *given: function(*given[: -len(names)], **dict(zip(names, given[-len(names) :], strict=True)))


BATCH_RATES = Signature(one_run=False, time_place=None)
BATCH_FORCING = Signature(one_run=False, time_place=0, reads_time=True)


def read_signature(
    function: UserFunction, parameters: Sequence[str], others: Collection[str], states: int
) -> Signature:
    """The form of `model.rates`, which takes so many arguments of `states`. `others` are the nodes' values."""
    try:
        declared = list(inspect.signature(function.callable).parameters.values())
    except ValueError:  # a compiled function may not tell
        declared = []
    if function.in_memory and not declared:
        return Signature(True, 0, tuple(parameters), reads_time=True)
    positional = [each.name for each in declared if each.kind in _POSITIONAL]
    place = next((place for place, name in enumerate(positional[:2]) if name in _TIME_NAMES), None)
    place = 0 if function.in_memory else place
    if place is None:
        return BATCH_RATES
    if len(positional) <= states and not any(each.kind is each.VAR_POSITIONAL for each in declared):
        raise WrongForm(f"{function.label} takes only ({', '.join(positional)}), and needs the time and the states.")
    rest = [each for each in declared if each.name not in positional[: states + 1]]
    further, keywords = _match(function.label, rest, parameters, [*parameters, *others])
    reads_time = len(positional) <= place or _reads_argument(function.callable, positional[place])
    return Signature(True, place, further, keywords, reads_time)


def _match(
    label: str, declared: list[inspect.Parameter], parameters: Sequence[str], known: Sequence[str]
) -> tuple[tuple[str | _Default | None, ...], tuple[str, ...]]:
    """The positional arguments and the keywords that give each parameter to the argument of its name."""
    named = [each for each in declared if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    kinds = {each.kind for each in declared}
    needed = [each for each in named if each.default is each.empty]
    for each in needed:
        misspelt = each.name != "p" and each.name.lower() in map(str.lower, known)
        if each.name not in known and (len(needed) > 1 or each.kind is each.KEYWORD_ONLY or misspelt):
            raise WrongForm(
                f"{label}: its argument '{each.name}' is not in [parameters]. {suggestion(each.name, known)} "
                "Add the parameter, or give the argument a default."
            )
    further = [
        each.name if each.name in known else None if each.default is each.empty else _Default(each.default)
        for each in named
        if each.kind in _POSITIONAL
    ]
    keywords = [each.name for each in named if each.kind is each.KEYWORD_ONLY and each.name in known]
    left = [name for name in parameters if name not in further and name not in keywords and None not in further]
    if inspect.Parameter.VAR_POSITIONAL in kinds:
        further += left
    elif inspect.Parameter.VAR_KEYWORD in kinds:
        keywords += left
    return tuple(further), tuple(keywords)


def _reads_argument(function: Any, name: str) -> bool:
    """False only if the function's own code shows that it never looks at this argument."""
    if isinstance(function, partial):
        return _reads_argument(function.func, name)
    code = getattr(function, "__code__", None)
    if code is None or name not in code.co_varnames[: code.co_argcount] or name in code.co_cellvars:
        return True
    if {"locals", "vars", "eval", "exec", "evaluate"} & set(code.co_names):
        return True
    used = (each.argval for each in dis.get_instructions(code) if "FAST" in each.opname)
    return any(name in (value if isinstance(value, tuple) else (value,)) for value in used)
