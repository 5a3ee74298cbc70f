"""A vector of numbers as a Numba type, so that kernels use the machine's full width by construction.

Left to itself, LLVM vectorises at half of AVX-512's width, and a short loop not at all. `Lanes`
takes + - * with its own kind and with numbers. A width of 1 is a plain float. Arrays are
addressed flat, in C order, whatever their shape, and no index is checked.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from dynsc_hpc.kernels.machine import VECTOR

intrinsic: Any = extending.intrinsic  # its own annotations misplace the arguments
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FUSED = ("contract",)  # a product and a sum may become one instruction


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.width))


def _kind(width: int) -> Any:
    return types.float64 if width == 1 else Lanes(width)


def _literal(*arguments: Any) -> bool:
    return all(isinstance(argument, types.IntegerLiteral) for argument in arguments)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    """The address of entry `arguments[1]` of the array `arguments[0]`, as one of `width` numbers."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    target = context.get_value_type(_kind(width)).as_pointer()
    return builder.bitcast(builder.gep(data, [index], inbounds=True), target)


def _pick(builder: Any, first: Any, second: Any, positions: list[int]) -> Any:
    """Entries of two vectors (or numbers) laid end to end."""
    if first.type == _DOUBLE:
        blank = ir.Constant(ir.VectorType(_DOUBLE, 1), ir.Undefined)
        first, second = (builder.insert_element(blank, one, _INDEX(0)) for one in (first, second))
    if len(positions) == 1:
        return builder.extract_element(first, _INDEX(positions[0]))
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(positions))(positions))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, index: Any, width: Any) -> Any:
    """`width` numbers from `index` on."""
    if not _literal(width):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments, width.literal_value), align=8)

    return _kind(width.literal_value)(array, index, width), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _pointer(context, builder, signature, arguments, getattr(value, "width", 1))
        builder.store(arguments[2], target, align=8)

    return types.void(array, index, value), emit


@intrinsic(prefer_literal=True)
def repeat(_: Any, value: Any, times: Any) -> Any:
    """Each entry `times` times over: a, b becomes a, a, b, b."""
    if not _literal(times):
        return None
    positions = [lane for lane in range(getattr(value, "width", 1)) for _ in range(times.literal_value)]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pick(builder, arguments[0], arguments[0], positions)

    return _kind(len(positions))(value, times), emit


def _row_pointers(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> list[Any]:
    """For (array, rows, at, stride, shift): the addresses rows[at + k]·stride + shift that fill a vector."""
    array, rows = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1))
    at, stride, shift = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (2, 3, 4))
    pointers = []
    for k in range(VECTOR // width):
        row = builder.load(builder.gep(rows, [builder.add(at, at.type(k))]))
        index = builder.mul(context.cast(builder, row, signature.args[1].dtype, types.intp), stride)
        address = builder.gep(builder.gep(array, [index]), [shift])
        pointers.append(builder.bitcast(address, context.get_value_type(_kind(width)).as_pointer()))
    return pointers


@intrinsic(prefer_literal=True)
def gather(_: Any, array: Any, rows: Any, at: Any, stride: Any, shift: Any, width: Any) -> Any:
    """One vector: `width` numbers from rows[at]·stride + shift, then from rows[at + 1]·stride + shift, ..."""
    if not _literal(width):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = width.literal_value
        pieces = [builder.load(at, align=8) for at in _row_pointers(context, builder, signature, arguments, size)]
        while len(pieces) > 1:
            size *= 2
            pieces = [_pick(builder, pieces[k], pieces[k + 1], list(range(size))) for k in range(0, len(pieces), 2)]
        return pieces[0]

    return Lanes(VECTOR)(array, rows, at, stride, shift, width), emit


@intrinsic(prefer_literal=True)
def scatter_add(_: Any, array: Any, rows: Any, at: Any, stride: Any, shift: Any, width: Any, value: Any) -> Any:
    """Add `value` where `gather` would read it. Rows may repeat."""
    if not _literal(width):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        size, whole = width.literal_value, arguments[6]
        for k, target in enumerate(_row_pointers(context, builder, signature, arguments, size)):
            piece = _pick(builder, whole, whole, list(range(k * size, (k + 1) * size)))
            builder.store(builder.fadd(builder.load(target, align=8), piece, flags=_FUSED), target, align=8)

    return types.void(array, rows, at, stride, shift, width, value), emit


@intrinsic
def keep_positive(_: Any, value: Any) -> Any:
    """The entries above zero, and NaN for the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        above = builder.fcmp_ordered(">", arguments[0], vector([0.0] * vector.count))
        return builder.select(above, arguments[0], vector([float("nan")] * vector.count))

    return value(value), emit


def _extreme(comparison: str) -> Any:
    @intrinsic
    def choose(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

        return left(left, right), emit

    return choose


lesser, greater = _extreme("<"), _extreme(">")
"""Of two vectors, entry by entry."""


@intrinsic
def rough_inverse_cube_root(_: Any, value: Any) -> Any:
    """x^(-1/3) to 3.5% for any normal x > 0: a float's leading bits are nearly its logarithm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = value.width
        words = ir.VectorType(ir.IntType(64), count)
        leading = builder.lshr(builder.bitcast(arguments[0], words), words([32] * count))
        third = builder.lshr(builder.mul(leading, words([0x55555555] * count)), words([32] * count))
        guess = builder.shl(builder.sub(words([0x553EF0FF] * count), third), words([32] * count))
        return builder.bitcast(guess, arguments[0].type)

    return value(value), emit


def _arithmetic(instruction: str, *operators: Any) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        result = left if isinstance(left, Lanes) else right

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = []
            for value, kind in zip(arguments, signature.args, strict=True):
                if not isinstance(kind, Lanes):
                    number = context.cast(builder, value, kind, types.float64)
                    value = _pick(builder, number, number, [0] * result.width)
                operands.append(value)
            return getattr(builder, instruction)(*operands, flags=_FUSED)

        return result(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda's signature
        if isinstance(left, Lanes) or isinstance(right, Lanes):
            return lambda left, right: apply(left, right)
        return None

    options: Any = {"forceinline": True, "_nrt": False}
    for symbol in operators:
        overload(symbol, jit_options=options)(choose)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
