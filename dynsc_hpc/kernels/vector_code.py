"""Writing a vector kernel in Python: loops, loads and stores around traced arithmetic.

The Python function that describes a kernel runs once. Its own `for` loops are unrolled, `VectorCode.loop` makes a loop
in the kernel, and every number is a `Term` that stands for one vector register. Arrays are addressed flat, in C order.
Such a kernel compiles in a fraction of a second, since it skips Numba's type inference and LLVM's optimiser.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir

from dynsc_hpc.kernels.machine import VECTOR
from dynsc_hpc.kernels.machine_code import ENTRY, Kernel
from dynsc_hpc.kernels.tracing import Scalar, Term, needed_for

_DOUBLE, _LONG, _WORD = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FUSED = ("contract",)  # a product and a sum may become one instruction
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}


@dataclass(frozen=True, eq=False)
class Index:
    """An integer that is known only when the kernel runs, plus a fixed `offset`."""

    builder: Any
    value: Any
    offset: int = 0

    def whole(self) -> Any:
        return self.builder.add(self.value, _LONG(self.offset)) if self.offset else self.value

    def __add__(self, other: Place) -> Index:
        if isinstance(other, Index):
            return Index(self.builder, self.builder.add(self.value, other.value), self.offset + other.offset)
        return Index(self.builder, self.value, self.offset + other)

    def __mul__(self, factor: int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, _LONG(factor)), self.offset * factor)

    def __floordiv__(self, divisor: int) -> Index:
        return Index(self.builder, self.builder.udiv(self.whole(), _LONG(divisor)))

    def __mod__(self, divisor: int) -> Index:
        return Index(self.builder, self.builder.urem(self.whole(), _LONG(divisor)))

    __radd__, __rmul__ = __add__, __mul__


Place: TypeAlias = "Index | int"


class Array:
    """The address of some numbers. `array + place` is the address of a later one."""

    def __init__(self, builder: Any, pointer: Any, offset: int = 0) -> None:
        self._builder, self._pointer, self._offset = builder, pointer, offset

    def __add__(self, place: Place) -> Array:
        if isinstance(place, Index):
            return Array(self._builder, self._builder.gep(self._pointer, [place.value]), self._offset + place.offset)
        return Array(self._builder, self._pointer, self._offset + place)

    def pointer(self, kind: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(self._pointer, [_LONG(self._offset)]), kind.as_pointer())


class VectorCode:
    """One kernel as it is written. It loops from `start` to `stop`, and takes these arrays of floats and of uint32."""

    def __init__(self, floats: Sequence[str], integers: Sequence[str] = ()) -> None:
        self._types = {**dict.fromkeys(floats, np.float64), **dict.fromkeys(integers, np.uint32)}
        kinds = [_DOUBLE.as_pointer()] * len(floats) + [_WORD.as_pointer()] * len(integers)
        self._module = ir.Module()
        function = ir.Function(self._module, ir.FunctionType(ir.VoidType(), [_LONG, _LONG, *kinds]), ENTRY)
        self._entry, self._body = function.append_basic_block(), function.append_basic_block()
        self._builder = builder = ir.IRBuilder(self._body)
        self.start, self.stop = (Index(builder, argument) for argument in function.args[:2])
        self._arrays = dict(zip(self._types, (Array(builder, each) for each in function.args[2:]), strict=True))
        self._values: dict[Term, Any] = {}

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def compile(self) -> Kernel:
        self._builder.ret_void()
        ir.IRBuilder(self._entry).branch(self._body)
        return Kernel(str(self._module), self._types)

    def scratch(self, vectors: int) -> Array:
        """Work space on the stack."""
        entry = ir.IRBuilder(self._entry)
        space = entry.alloca(ir.ArrayType(_DOUBLE, VECTOR * vectors))
        space.align = 8 * VECTOR
        return Array(self._builder, entry.bitcast(space, _DOUBLE.as_pointer()))

    def table(self, values: Any) -> Array:
        """Fixed numbers that are compiled into the kernel."""
        flat = np.ravel(values).astype(float).tolist()
        kind = ir.ArrayType(_DOUBLE, len(flat))
        table = ir.GlobalVariable(self._module, kind, self._module.get_unique_name("table"))
        table.initializer, table.global_constant, table.linkage = kind(flat), True, "private"
        return Array(self._builder, table.bitcast(_DOUBLE.as_pointer()))

    @contextmanager
    def loop(self, start: Place, stop: Place) -> Iterator[Index]:
        """The block runs for each index. What it computes is forgotten after it, unless it is stored."""
        builder, known = self._builder, dict(self._values)
        first, last = (end.whole() if isinstance(end, Index) else _LONG(end) for end in (start, stop))
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", first, last), body, after)
        builder.position_at_end(body)
        index = builder.phi(_LONG)
        index.add_incoming(first, before)
        yield Index(builder, index)
        following = builder.add(index, _LONG(1))
        index.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, last), body, after)
        builder.position_at_end(after)
        self._values = known

    def index(self, at: Array) -> Index:
        """An entry of an array of integers."""
        return Index(self._builder, self._builder.zext(self._builder.load(at.pointer(_WORD)), _LONG))

    def load(self, at: Array, count: int = VECTOR, repeats: int = 1) -> Scalar:
        """`count` numbers, each so many times over: a, b becomes a, a, b, b."""
        value = self._builder.load(at.pointer(ir.VectorType(_DOUBLE, count)), align=8)
        return self._term(self._pick(value, value, np.repeat(range(count), repeats)) if repeats > 1 else value)

    def store(self, at: Array, value: Scalar) -> None:
        vector = self._value(value)
        self._builder.store(vector, at.pointer(vector.type), align=8)

    def gather(self, rows: Sequence[Array], count: int = 1, stride: int | None = None) -> list[Scalar]:
        """`count` vectors, each of an equal piece from every row. A row's pieces lie end to end, or `stride` apart."""
        size = VECTOR // len(rows)
        stride = stride or size
        if size == stride == 1 and count > 1:  # two numbers at a time, which are then sorted apart
            evens, odds = (self._joined(rows[k::2], 2) for k in (0, 1))
            pair = [self._term(self._pick(evens, odds, _interleaved(k))) for k in (0, 1)]
            return pair + self.gather([at + 2 for at in rows], count - 2)
        return [self._term(self._joined([at + k * stride for at in rows], size)) for k in range(count)]

    def _joined(self, rows: Sequence[Array], size: int) -> Any:
        pieces = [self._value(self.load(at, size)) for at in rows]
        while len(pieces) > 1:
            size *= 2
            pieces = [self._pick(pieces[k], pieces[k + 1], range(size)) for k in range(0, len(pieces), 2)]
        return pieces[0]

    def scatter_add(self, rows: Sequence[Array], values: Sequence[Scalar], stride: int | None = None) -> None:
        """Add `values` where `gather` would read them. Rows may repeat."""
        size = VECTOR // len(rows)
        stride = stride or size
        if size == stride == 1 and len(values) > 1:
            first, second = map(self._value, values[:2])
            for k in (0, 1):
                self.scatter_add(rows[k::2], [self._term(self._pick(first, second, _interleaved(k)))])
            return self.scatter_add([at + 2 for at in rows], values[2:])
        for number, whole in enumerate(map(self._value, values)):
            for k, row in enumerate(rows):
                piece = self._pick(whole, whole, range(k * size, (k + 1) * size)) if size < VECTOR else whole
                self.store(row + number * stride, self.load(row + number * stride, size) + self._term(piece))

    def compute(self, terms: Sequence[Scalar], fetch: Callable[[Term], Term] | None = None) -> None:
        """Compute `terms` here, so that a loop that follows need not. `fetch` gives the value of an unknown input."""
        for term in needed_for(terms, self._values):
            if term.operands:
                width = next(self._values[each].type.count for each in term.operands if isinstance(each, Term))
                operands = [self._value(each, width) for each in term.operands]
                self._values[term] = self._operate(term.operation, *operands)
            else:
                assert fetch is not None, "a value is used outside the loop that loaded it"
                self._values[term] = self._value(fetch(term))

    def _term(self, value: Any) -> Term:
        term = Term()
        self._values[term] = value
        return term

    def _value(self, value: Scalar, width: int = VECTOR) -> Any:
        if not isinstance(value, Term):
            return ir.VectorType(_DOUBLE, width)([float(value)] * width)
        if value not in self._values:
            self.compute([value])
        return self._values[value]

    def _pick(self, first: Any, second: Any, positions: Any) -> Any:
        chosen = [int(position) for position in positions]
        return self._builder.shuffle_vector(first, second, ir.VectorType(_WORD, len(chosen))(chosen))

    def _operate(self, operation: str, *operands: Any) -> Any:
        builder, first = self._builder, operands[0]
        if operation in _ARITHMETIC:
            return getattr(builder, _ARITHMETIC[operation])(*operands, flags=_FUSED)
        if operation == "early":
            return first
        if operation == "negative":
            return builder.fneg(first, flags=_FUSED)
        if operation == "greater":
            return builder.fcmp_ordered(">", *operands)
        if operation == "where":
            return builder.select(*operands)
        if operation == "inverse_cube_root":
            return self._value(_refined_root(self._term(first), self._term(self._rough_root(first))))
        name = f"llvm.{operation}.v{first.type.count}f64"
        function = self._module.globals.get(name) or ir.Function(
            self._module, ir.FunctionType(first.type, [first.type]), name
        )
        return builder.call(function, [first])

    def _rough_root(self, x: Any) -> Any:
        """x^(−1/3) to 3.5% for any normal x > 0: a float's leading bits are nearly its logarithm."""
        builder, count = self._builder, x.type.count
        words = ir.VectorType(_LONG, count)
        half = words([32] * count)
        leading = builder.lshr(builder.bitcast(x, words), half)
        third = builder.lshr(builder.mul(leading, words([0x55555555] * count)), half)
        return builder.bitcast(builder.shl(builder.sub(words([0x553EF0FF] * count), third), half), x.type)


def _interleaved(parity: int) -> list[int]:
    """The even entries of two vectors in turn, or the odd ones."""
    return [vector + k for k in range(parity, VECTOR, 2) for vector in (0, VECTOR)]


def _refined_root(x: Term, y: Term) -> Term:
    """From a rough x^(−1/3) to round-off, by a fifth-order and a third-order step."""
    r = 1.0 - (x * y) * (y * y)
    y = y + (y * r) * (1 / 3 + r * (2 / 9 + r * (14 / 81 + r * (35 / 243))))
    r = 1.0 - (x * y) * (y * y)
    return y + (y * r) * (1 / 3 + r * (2 / 9))
