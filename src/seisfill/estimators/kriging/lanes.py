"""A numba type for sixteen floats that are worked on at once.

Kriging solves one small system for each time window and frequency. LAPACK would spend its time
on loop overheads, so the systems go side by side, one to a lane. LLVM fits the lanes to whatever
vector registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic
from numba.extending import models, overload, register_model

intrinsic: Any = _intrinsic
WIDTH, HALF = 16, 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)

Lanes = Any  # only numba knows the type

# For the small functions that only compiled ones call.
inlined: Any = njit(error_model="numpy", forceinline=True, no_cpython_wrapper=True, _nrt=False)  # type: ignore[call-overload]


@cache
def _edition() -> str:
    """Of the code that kernels share. numba would notice a change only in a function's own file,
    and run the old code that it took from the others on arrays of the new shapes."""
    sources = map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))
    return sha256(b"".join(code for code in sources if b"@inlined" in code)).hexdigest()[:8]


def compiled(function: Callable[..., Any], fastmath: bool = False) -> Any:
    """It releases the GIL, and is compiled once for all runs if any folder can keep it."""
    function.__qualname__ += f"_{_edition()}"  # which names its files in the cache
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:
        return njit(**options)(function)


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
    """The floats from this flat index on, of a contiguous array. Nothing is checked."""
    return _LANES(array, index), lambda c, b, s, a: b.load(_lanes_at(c, b, s, a), align=4)


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """One float, as unchecked."""
    return types.float32(array, index), lambda c, b, s, a: b.load(_address(c, b, s, a))


@intrinsic
def pick(_: Any, array: Any, index: Any, steps: Any) -> Any:
    """The floats that lie so many `steps` on from this flat index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, lanes = _address(context, builder, signature, arguments), _VECTOR(None)
        table = context.make_array(steps)(context, builder, arguments[2]).data
        for lane in map(ir.IntType(32), range(WIDTH)):
            at = builder.gep(first, [builder.load(builder.gep(table, [lane]))])
            lanes = builder.insert_element(lanes, builder.load(at), lane)
        return lanes

    return _LANES(array, index, steps), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _lanes_at(context, builder, signature, arguments), align=4)

    return types.void(array, index, value), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""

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
    return _LANES(one, other, then, otherwise), lambda c, b, s, a: b.select(
        b.fcmp_ordered(">", *a[:2]), *a[2:]
    )


@intrinsic
def maximum(_: Any, one: Any, other: Any) -> Any:
    return _LANES(one, other), lambda c, b, s, a: _call(b, "maxnum", _VECTOR, *a)


@intrinsic
def first_halves(_: Any, one: Any, other: Any) -> Any:
    """Of two sets of lanes, side by side."""
    lanes = [*range(HALF), *range(WIDTH, WIDTH + HALF)]
    order = ir.VectorType(ir.IntType(32), WIDTH)(lanes)
    return _LANES(one, other), lambda c, b, s, a: b.shuffle_vector(*a, order)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes."""
    zero = ir.FloatType()(0)
    return types.float32(value), lambda c, b, s, a: _call(
        b, "vector.reduce.fadd", zero.type, zero, *a
    )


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


@inlined
def add(array: np.ndarray, index: int, value: Lanes) -> None:
    store(array, index, load(array, index) + value)


@inlined
def take(array: np.ndarray, rows: int, cell: int, out: np.ndarray) -> None:
    """One set of lanes from each row, gathered so that they stay in the cache."""
    for row in range(rows):
        store(out, row * WIDTH, load(array, row * array.shape[-1] + cell))


@inlined
def phasor(angle: Lanes) -> tuple[Lanes, Lanes]:
    """The cosine and sine, to five decimals, on the unit circle to rounding."""
    turns = angle * splat(0.5 / math.pi)
    half = (turns - rint(turns)) * splat(math.pi)
    square, cosine, sine = half * half, splat(1), splat(1)
    for k in range(10, 0, -2):
        cosine = splat(1) - cosine * square * splat(1 / (k * (k - 1)))
        sine = splat(1) - sine * square * splat(1 / (k * (k + 1)))
    sine *= half
    norm = splat(2) - cosine * cosine - sine * sine
    return (cosine * cosine - sine * sine) * norm, splat(2) * cosine * sine * norm
