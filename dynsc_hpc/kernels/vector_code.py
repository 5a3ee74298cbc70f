"""Writing a vector kernel in Python: loops, loads and stores around traced arithmetic.

The Python function that describes a kernel runs once. Its own `for` loops are unrolled, `VectorCode.loop` makes a loop
in the kernel, and every number is a `Term` that stands for one vector register. Arrays are addressed flat, in C order.
Such a kernel compiles in a fraction of a second, since it skips Numba's type inference and LLVM's optimiser.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynsc_hpc.kernels.llvm_text import DOUBLE, WORD, Function, Vector
from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import Kernel
from dynsc_hpc.kernels.tracing import Scalar, Term, needed_for


@dataclass(frozen=True, eq=False)
class Index:
    """An integer that is known only when the kernel runs, plus a fixed `offset`."""

    function: Function
    name: str
    offset: int = 0

    def __str__(self) -> str:
        return self.function.integer("add", self.name, self.offset) if self.offset else self.name

    def __add__(self, other: Place) -> Index:
        if isinstance(other, Index):
            return Index(self.function, self.function.integer("add", self.name, other.name), self.offset + other.offset)
        return replace(self, offset=self.offset + other)

    def __mul__(self, factor: int) -> Index:
        return Index(self.function, self.function.integer("mul", self.name, factor), self.offset * factor)

    def __floordiv__(self, divisor: int) -> Index:
        return Index(self.function, self.function.integer("udiv", str(self), divisor))

    def __mod__(self, divisor: int) -> Index:
        return Index(self.function, self.function.integer("urem", str(self), divisor))

    __radd__, __rmul__ = __add__, __mul__


Place: TypeAlias = "Index | int"


@dataclass(frozen=True, eq=False)
class Array:
    """The address of some numbers. `array + place` is the address of a later one."""

    function: Function
    kind: str
    name: str
    offset: int = 0

    def __add__(self, place: Place) -> Array:
        if isinstance(place, Index):
            moved = self.function.advance(self.kind, self.name, place.name)
            return Array(self.function, self.kind, moved, self.offset + place.offset)
        return Array(self.function, self.kind, self.name, self.offset + place)

    def __str__(self) -> str:
        return self.function.advance(self.kind, self.name, self.offset) if self.offset else self.name


class VectorCode:
    """One kernel as it is written. It loops from `start` to `stop`, and takes these arrays of floats and of uint32."""

    def __init__(self, floats: Sequence[str], integers: Sequence[str] = ()) -> None:
        self._kinds = {**dict.fromkeys(floats, DOUBLE), **dict.fromkeys(integers, WORD)}
        self._function = Function(self._kinds)
        self.start, self.stop = Index(self._function, "%start"), Index(self._function, "%stop")
        self._values: dict[Term, Vector] = {}

    def __getitem__(self, name: str) -> Array:
        return Array(self._function, self._kinds[name], f"%{name}")

    def compile(self) -> Kernel:
        types = {name: np.float64 if kind == DOUBLE else np.uint32 for name, kind in self._kinds.items()}
        return Kernel(self._function.text(), types)

    def scratch(self, vectors: int) -> Array:
        """Work space on the stack."""
        return Array(self._function, DOUBLE, self._function.allocate(VECTOR * vectors, 8 * VECTOR))

    def table(self, values: ArrayLike) -> Array:
        """Fixed numbers that are compiled into the kernel."""
        return Array(self._function, DOUBLE, self._function.table(np.ravel(values).tolist()))

    @contextmanager
    def loop(self, start: Place, stop: Place) -> Iterator[Index]:
        """The block runs for each index. What it computes is forgotten after it, unless it is stored."""
        known = dict(self._values)
        with self._function.loop(str(start), str(stop)) as index:
            yield Index(self._function, index)
        self._values = known

    def index(self, at: Array) -> Index:
        """An entry of an array of integers."""
        return Index(self._function, self._function.load_integer(str(at)))

    def load(self, at: Array, count: int = VECTOR, repeats: int = 1) -> Scalar:
        """`count` numbers, each so many times over: a, b becomes a, a, b, b."""
        value = self._function.load(str(at), count)
        positions = [k for k in range(count) for _ in range(repeats)]
        return self._term(self._function.pick(value, value, positions) if repeats > 1 else value)

    def store(self, at: Array, value: Scalar) -> None:
        vector = self._value(value)
        self._function.store(str(at), vector)

    def gather(self, rows: Sequence[Array], count: int = 1, stride: int | None = None) -> list[Scalar]:
        """`count` vectors, each of an equal piece from every row. A row's pieces lie end to end, or `stride` apart."""
        size = VECTOR // len(rows)
        stride = stride or size
        if size == stride == 1 and count > 1:  # two numbers at a time, which are then sorted apart
            evens, odds = (self._joined(rows[k::2], 2) for k in (0, 1))
            pair = [self._term(self._function.pick(evens, odds, _interleaved(k))) for k in (0, 1)]
            return pair + self.gather([at + 2 for at in rows], count - 2)
        return [self._term(self._joined([at + k * stride for at in rows], size)) for k in range(count)]

    def _joined(self, rows: Sequence[Array], size: int) -> Vector:
        pieces = [self._function.load(str(at), size) for at in rows]
        while len(pieces) > 1:
            size *= 2
            pieces = [self._function.pick(pieces[k], pieces[k + 1], range(size)) for k in range(0, len(pieces), 2)]
        return pieces[0]

    def scatter_add(self, rows: Sequence[Array], values: Sequence[Scalar], stride: int | None = None) -> None:
        """Add `values` where `gather` would read them. Rows may repeat."""
        size, pick = VECTOR // len(rows), self._function.pick
        stride = stride or size
        if size == stride == 1 and len(values) > 1:
            first, second = map(self._value, values[:2])
            for k in (0, 1):
                self.scatter_add(rows[k::2], [self._term(pick(first, second, _interleaved(k)))])
            return self.scatter_add([at + 2 for at in rows], values[2:])
        for number, whole in enumerate(map(self._value, values)):
            for k, row in enumerate(rows):
                piece = pick(whole, whole, range(k * size, (k + 1) * size)) if size < VECTOR else whole
                self.store(row + number * stride, self.load(row + number * stride, size) + self._term(piece))

    def compute(self, terms: Sequence[Scalar], fetch: Callable[[Term], Term] | None = None) -> None:
        """Compute `terms` here, so that a loop that follows need not. `fetch` gives the value of an unknown input."""
        for term in needed_for(terms, self._values):
            if term.operands:
                width = next(self._values[each].width for each in term.operands if isinstance(each, Term))
                operands = [self._value(each, width) for each in term.operands]
                self._values[term] = self._operate(term.operation, *operands)
            else:
                assert fetch is not None, "a value is used outside the loop that loaded it"
                self._values[term] = self._value(fetch(term))

    def _term(self, value: Vector) -> Term:
        term = Term()
        self._values[term] = value
        return term

    def _value(self, value: Scalar, width: int = VECTOR) -> Vector:
        if not isinstance(value, Term):
            return Vector.constant(float(value), width)
        if value not in self._values:
            self.compute([value])
        return self._values[value]

    def _operate(self, operation: str, *operands: Vector) -> Vector:
        if operation == "early":
            return operands[0]
        if operation == "inverse_cube_root":
            rough = self._function.rough_inverse_cube_root(operands[0])
            return self._value(_refined_root(self._term(operands[0]), self._term(rough)))
        return self._function.operate(operation, *operands)


def _interleaved(parity: int) -> list[int]:
    """The even entries of two vectors in turn, or the odd ones."""
    return [vector + k for k in range(parity, VECTOR, 2) for vector in (0, VECTOR)]


def _refined_root(x: Term, y: Term) -> Term:
    """From a rough x^(−1/3) to round-off, by a fifth-order and a third-order step."""
    r = 1.0 - (x * y) * (y * y)
    y = y + (y * r) * (1 / 3 + r * (2 / 9 + r * (14 / 81 + r * (35 / 243))))
    r = 1.0 - (x * y) * (y * y)
    return y + (y * r) * (1 / 3 + r * (2 / 9))
