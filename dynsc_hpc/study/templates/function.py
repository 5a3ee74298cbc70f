"""A first study of a Python function. Its parameters and states are read from its source, which is not run."""

from __future__ import annotations

import ast
from contextlib import suppress
from pathlib import Path

from dynsc_hpc.errors import InputError, suggestion
from dynsc_hpc.study.equation_config import UserConfig
from dynsc_hpc.study.templates.toml_text import PARAMETERS, guess, key, noted, quoted, sampling, uniform_around
from dynsc_hpc.text import read_text

_TIME_NAMES = ("t", "time")
_BUNDLE_METHODS = ("get", "keys", "values", "items")


def function_template(file: Path, name: str, path: str) -> list[str]:
    """`name` may be empty if the file leaves no doubt. `path` is the file as the study names it."""
    functions = _functions(file)
    function = _chosen(file, functions, name)
    state, further = _arguments(file, function)
    on_graph = "graph" in functions and bool(further) and (len(further) > 1 or further[0] == "around")
    further = further[1:] if on_graph else further
    parameters = _parameters(function, further)
    if on_graph:
        node_values = {"x", "y", "z", *_names_in_dicts(functions["graph"])}
        parameters = {each: default for each, default in parameters.items() if each not in node_values}
    names = _unpacked(function, state)
    count = len(names) or _returned_count(function) or _indexed_count(function, state) or 1
    return [
        *PARAMETERS,
        *_parameter_lines(parameters),
        "",
        "[model]",
        f'type = "{"stencil" if on_graph else "python"}"',
        *([f"graph = {quoted(f'{path}:graph')}"] if on_graph else []),
        f"rates = {quoted(f'{path}:{function.name}')}",
        *([f"names = [{', '.join(map(quoted, names))}]"] if names and len(set(names)) == count else []),
        guess(f"initial = {[1] * count}", "for each state, a number or a parameter's name in quotes"),
        "",
        "[time]",
        guess("end = 10", "the last time. The steps are found for you."),
        noted("# breaks = [5]", "the times at which an input jumps, if one does"),
        "",
        "[output]",
        noted("count = 100", "saved times after the start"),
        "",
        *sampling(UserConfig.default_tolerance),
        "# The highest value of one state, over the saved times.",
        "[quantities.highest]",
        'field = "state"',
        noted("component = 0", "a state's name, or its position counted from 0"),
        "peak = true",
        noted("# limit = 1", "for the probability that the state passes it"),
    ]


def _functions(file: Path) -> dict[str, ast.FunctionDef]:
    try:
        module = ast.parse(read_text(file), file.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{file} is not valid Python: {error}. Mend it first.") from None
    return {each.name: each for each in module.body if isinstance(each, ast.FunctionDef)}


def _chosen(file: Path, functions: dict[str, ast.FunctionDef], name: str) -> ast.FunctionDef:
    if not name and (len(functions) == 1 or "rates" in functions):
        name = "rates" if "rates" in functions else next(iter(functions))
    if name not in functions:
        problem = f"has no `def {name}`" if name else f"needs a function's name, as in {file.name}:rates"
        raise InputError(f"{file} {problem}. {suggestion(name, functions)}")
    return functions[name]


def _arguments(file: Path, function: ast.FunctionDef) -> tuple[str, list[str]]:
    """The name of the argument that holds the states, and those of the arguments after the time and the states."""
    names = [each.arg for each in (*function.args.posonlyargs, *function.args.args)]
    timeless = [name for place, name in enumerate(names) if place > 1 or name not in _TIME_NAMES]
    if len(names) < 2 or not timeless or (timeless == names and len(names) != 2 and names[1] != "around"):
        raise InputError(
            f"{file}: {function.name} takes ({', '.join(names)}). Write it as f(t, y, a, b) or f(y, t, a, b), "
            "with the time named t or time, or as rates(x, p)."
        )
    return timeless[0], [*timeless[1:], *(each.arg for each in function.args.kwonlyargs)]


def _parameters(function: ast.FunctionDef, further: list[str]) -> dict[str, float | None]:
    """Each parameter with its default. An argument whose default is no number is no parameter."""
    arguments = function.args
    defaults = dict(
        zip(reversed([*arguments.posonlyargs, *arguments.args]), reversed(arguments.defaults), strict=False)
    )
    defaults |= {each: value for each, value in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True) if value}
    written = {each.arg: value for each, value in defaults.items()}
    needed = [name for name in further if name not in written]
    found: dict[str, float | None] = dict.fromkeys((len(needed) == 1 and _bundled(function, needed[0])) or needed)
    for name in (name for name in further if name in written):
        with suppress(ValueError):
            if type(value := ast.literal_eval(written[name])) in (int, float):
                found[name] = value
    return found


def _parameter_lines(parameters: dict[str, float | None]) -> list[str]:
    """Arguments with a default stay at it, unless no other is left to be uncertain."""
    has_needed = None in parameters.values()
    lines = []
    for name, default in parameters.items():
        line = f"{key(name)} = {uniform_around(1 if default is None else default, 0.1)}"
        if default is None:
            lines.append(guess(line, "its distribution, or a number"))
        elif has_needed:
            lines.append(noted(f"# {line}", f"without this line it keeps its default, {default:g}"))
        else:
            lines.append(guess(line, f"10% around its default, {default:g}"))
    return lines or [guess("# start = { uniform = [0.9, 1.1] }", "no parameter was found; `initial` may use this one")]


def _is_name(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _in_reading_order(function: ast.FunctionDef) -> list[ast.expr]:
    found = (each for each in ast.walk(function) if isinstance(each, ast.expr))
    return sorted(found, key=lambda each: (each.lineno, each.col_offset))


def _subscripts(function: ast.FunctionDef, name: str) -> list[object]:
    """The constants k of each `name[k]`."""
    found = (each for each in _in_reading_order(function) if isinstance(each, ast.Subscript))
    return [each.slice.value for each in found if _is_name(each.value, name) and isinstance(each.slice, ast.Constant)]


def _unpacked(function: ast.FunctionDef, name: str) -> list[str]:
    """The names a and b of a line `a, b = name`."""
    for each in ast.walk(function):
        if isinstance(each, ast.Assign) and _is_name(each.value, name):
            target = each.targets[0]
            if isinstance(target, ast.Tuple | ast.List) and all(isinstance(part, ast.Name) for part in target.elts):
                return list(map(ast.unparse, target.elts))
    return []


def _indexed_count(function: ast.FunctionDef, name: str) -> int:
    return 1 + max((k for k in _subscripts(function, name) if isinstance(k, int)), default=-1)


def _returned_count(function: ast.FunctionDef) -> int:
    """The length of the tuple or list that the last line returns, perhaps inside `np.array`; or 0."""
    value = function.body[-1].value if isinstance(function.body[-1], ast.Return) else None
    if isinstance(value, ast.Call) and value.args and ast.unparse(value.func).endswith(("array", ".stack")):
        value = value.args[0]
    if isinstance(value, ast.Tuple | ast.List) and not any(isinstance(each, ast.Starred) for each in value.elts):
        return len(value.elts)
    return 0


def _bundled(function: ast.FunctionDef, name: str) -> list[str]:
    """The parameters in an argument that holds them all, read as `a, b = p`, `p["a"]`, `p.a` or `p[0]`."""
    attributes = [
        each.attr
        for each in _in_reading_order(function)
        if isinstance(each, ast.Attribute) and _is_name(each.value, name) and each.attr not in _BUNDLE_METHODS
    ]
    named = [*_unpacked(function, name), *(k for k in _subscripts(function, name) if isinstance(k, str)), *attributes]
    return named or [f"{name}{index}" for index in range(_indexed_count(function, name))]


def _names_in_dicts(function: ast.FunctionDef) -> set[object]:
    """The keys of `{"area": ...}` and `dict(area=...)`."""
    names: set[object] = set()
    for each in ast.walk(function):
        if isinstance(each, ast.Dict):
            names |= {name.value for name in each.keys if isinstance(name, ast.Constant)}
        elif isinstance(each, ast.Call) and _is_name(each.func, "dict"):
            names |= {keyword.arg for keyword in each.keywords}
    return names
