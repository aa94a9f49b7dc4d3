"""A numba type for sixteen floats that are worked on at once, called lanes.

LLVM fits the lanes to whatever vector registers the processor has. Arrays are addressed by flat
indices, with no checks. A complex value takes two sets of lanes: its real parts, and then its
imaginary parts.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

from seisfill.estimators.kriging.compiling import compiled, inlined

intrinsic: Any = _intrinsic
WIDTH, HALF = 16, 8
COMPLEX = 2 * WIDTH  # the floats in one complex set of lanes
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)

Lanes = Any  # only numba knows the type


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(array.data, [index], inbounds=True)


def _lanes_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, arguments, fastmath=("reassoc",))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load the floats of a contiguous array from this flat index on."""
    return _LANES(array, index), lambda c, b, s, a: b.load(_lanes_at(c, b, s, a), align=4)


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """Load one float at a flat index."""
    return types.float32(array, index), lambda c, b, s, a: b.load(_address(c, b, s, a))


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _lanes_at(context, builder, signature, arguments), align=4)

    return types.void(array, index, value), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], value, types.float32)
        first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _LANES(value), generate


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _LANES(value), lambda c, b, s, a: _call(b, "sqrt", _VECTOR, *a)


@intrinsic
def rint(_: Any, value: Any) -> Any:
    return _LANES(value), lambda c, b, s, a: _call(b, "rint", _VECTOR, *a)


@intrinsic
def if_above(_: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    """Choose `then` in the lanes where `one` exceeds `other`, and `otherwise` in the rest."""
    return _LANES(one, other, then, otherwise), lambda c, b, s, a: b.select(
        b.fcmp_ordered(">", *a[:2]), *a[2:]
    )


@intrinsic
def first_halves(_: Any, one: Any, other: Any) -> Any:
    """Join the first halves of two sets of lanes into one set."""
    lanes = [*range(HALF), *range(WIDTH, WIDTH + HALF)]
    order = ir.VectorType(ir.IntType(32), WIDTH)(lanes)
    return _LANES(one, other), lambda c, b, s, a: b.shuffle_vector(*a, order)


def _define(instruction: str, *symbols: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, one: Any, other: Any) -> Any:
        return _LANES(one, other), lambda c, b, s, a: getattr(b, instruction)(
            *a, flags=("contract",)
        )

    for symbol in symbols:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@compiled
def aligned(size: int) -> np.ndarray:
    """Return so many zeros, starting on a cache line."""
    space = np.zeros(size + WIDTH, np.float32)
    start = int(-(space.ctypes.data // 4) % WIDTH)
    return space[start : start + size]


@inlined
def add(array: np.ndarray, index: int, value: Lanes) -> None:
    store(array, index, load(array, index) + value)


@inlined
def phasor(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and sine to five decimals. They lie on the unit circle to rounding."""
    turns = angle * splat(0.5 / math.pi)
    half = (turns - rint(turns)) * splat(math.pi)
    square, cosine, sine = half * half, splat(1), splat(1)
    for k in range(10, 0, -2):
        cosine = splat(1) - cosine * square * splat(1 / (k * (k - 1)))
        sine = splat(1) - sine * square * splat(1 / (k * (k + 1)))
    sine *= half
    norm = splat(2) - cosine * cosine - sine * sine
    return (cosine * cosine - sine * sine) * norm, splat(2) * cosine * sine * norm


@inlined
def dot(row: np.ndarray, other: np.ndarray, count: int) -> tuple[Lanes, Lanes]:
    """Return Σ row · other* over the first `count` complex entries."""
    real, imag = splat(0), splat(0)
    for k in range(0, count * COMPLEX, COMPLEX):
        a, b = load(row, k), load(row, k + WIDTH)
        c, d = load(other, k), load(other, k + WIDTH)
        real, imag = real + a * c + b * d, imag + b * c - a * d
    return real, imag
