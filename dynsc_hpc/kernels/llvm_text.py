"""The few instructions of LLVM's intermediate language that vector kernels need, written as text.

Every process writes each kernel again, to find its cached code, and llvmlite's own builder takes longer over that
than LLVM takes to compile it.
"""

from __future__ import annotations

import itertools
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from dynsc_hpc.kernels.machine_code import ENTRY

DOUBLE, WORD = "double", "i32"
_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_FUSED = "contract"  # a product and a sum may become one instruction


def _number(value: float) -> str:
    return f"double 0x{struct.pack('>d', value).hex()}"


class Vector(NamedTuple):
    """A register, or a constant, of `width` doubles or truth values."""

    name: str
    width: int

    @classmethod
    def constant(cls, value: float, width: int) -> Vector:
        return cls(f"<{', '.join([_number(value)] * width)}>", width)

    @property
    def kind(self) -> str:
        return f"<{self.width} x double>"

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"


class Function:
    """A function of two integers, `%start` and `%stop`, and of pointers. A method that computes returns the name."""

    def __init__(self, pointers: Mapping[str, str]) -> None:
        self._arguments = ", ".join(
            ["i64 %start", "i64 %stop", *(f"{kind}* %{name}" for name, kind in pointers.items())]
        )
        self._globals: dict[str, None] = {}
        self._allocations: list[str] = []
        self._lines: list[str] = []
        self._serials, self._block = itertools.count(), "entry"

    def text(self) -> str:
        head = f"define void @{ENTRY}({self._arguments}) {{\nentry:"
        return "\n".join([*self._globals, head, *self._allocations, *self._lines, "ret void\n}\n"])

    def _assign(self, instruction: str) -> str:
        name = f"%v.{next(self._serials)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def allocate(self, count: int, alignment: int) -> str:
        name = f"%work.{next(self._serials)}"
        self._allocations.append(f"{name} = alloca double, i64 {count}, align {alignment}")
        return name

    def table(self, values: list[float]) -> str:
        name, kind = f"@table.{next(self._serials)}", f"[{len(values)} x double]"
        self._globals[f"{name} = private constant {kind} [{', '.join(map(_number, values))}]"] = None
        return self._assign(f"bitcast {kind}* {name} to double*")

    @contextmanager
    def loop(self, start: str, stop: str) -> Iterator[str]:
        label = f"loop.{next(self._serials)}"
        index, following, after = f"%{label}.index", f"%{label}.next", f"{label}.after"
        enters = self._assign(f"icmp slt i64 {start}, {stop}")
        self._lines += [f"br i1 {enters}, label %{label}, label %{after}", f"{label}:", ""]
        phi, before, self._block = len(self._lines) - 1, self._block, label
        yield index
        self._lines[phi] = f"{index} = phi i64 [{start}, %{before}], [{following}, %{self._block}]"
        self._lines.append(f"{following} = add i64 {index}, 1")
        repeats = self._assign(f"icmp slt i64 {following}, {stop}")
        self._lines += [f"br i1 {repeats}, label %{label}, label %{after}", f"{after}:"]
        self._block = after

    def integer(self, instruction: str, first: str, second: str | int) -> str:
        return self._assign(f"{instruction} i64 {first}, {second}")

    def advance(self, kind: str, pointer: str, entries: str | int) -> str:
        return self._assign(f"getelementptr {kind}, {kind}* {pointer}, i64 {entries}")

    def load_integer(self, pointer: str) -> str:
        return self._assign(f"zext i32 {self._assign(f'load i32, i32* {pointer}')} to i64")

    def _cast(self, pointer: str, kind: str) -> str:
        return f"{kind}* {self._assign(f'bitcast double* {pointer} to {kind}*')}"

    def load(self, pointer: str, width: int) -> Vector:
        kind = f"<{width} x double>"
        return Vector(self._assign(f"load {kind}, {self._cast(pointer, kind)}, align 8"), width)

    def store(self, pointer: str, value: Vector) -> None:
        self._lines.append(f"store {value}, {self._cast(pointer, value.kind)}, align 8")

    def pick(self, first: Vector, second: Vector, positions: Iterable[int]) -> Vector:
        """Entries of two vectors laid end to end."""
        mask = [f"i32 {position}" for position in positions]
        return Vector(
            self._assign(f"shufflevector {first}, {second}, <{len(mask)} x i32> <{', '.join(mask)}>"), len(mask)
        )

    def operate(self, operation: str, *operands: Vector) -> Vector:
        """An operation of `kernels/tracing.py`."""
        first, last = operands[0], operands[-1]
        if operation in _ARITHMETIC:
            instruction = f"{_ARITHMETIC[operation]} {_FUSED} {first}, {last.name}"
        elif operation == "negative":
            instruction = f"fneg {_FUSED} {first}"
        elif operation == "greater":
            instruction = f"fcmp ogt {first}, {last.name}"
        elif operation == "where":
            instruction = f"select <{first.width} x i1> {first.name}, {operands[1]}, {last}"
        else:
            function = f"{first.kind} @llvm.{operation}.v{first.width}f64"
            self._globals[f"declare {function}({first.kind})"] = None
            instruction = f"call {function}({first})"
        return Vector(self._assign(instruction), first.width)

    def rough_inverse_cube_root(self, x: Vector) -> Vector:
        """x^(−1/3) to 3.5% for any normal x > 0: a float's leading bits are nearly its logarithm."""
        words = f"<{x.width} x i64>"

        def each(number: int) -> str:
            return f"<{', '.join([f'i64 {number}'] * x.width)}>"

        bits = self._assign(f"bitcast {x} to {words}")
        for instruction, number in (("lshr", 32), ("mul", 0x55555555), ("lshr", 32)):  # a third of the leading word
            bits = self._assign(f"{instruction} {words} {bits}, {each(number)}")
        bits = self._assign(f"sub {words} {each(0x553EF0FF)}, {bits}")
        bits = self._assign(f"shl {words} {bits}, {each(32)}")
        return Vector(self._assign(f"bitcast {words} {bits} to {x.kind}"), x.width)
