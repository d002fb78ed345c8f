"""Arithmetic on LANES floats at once, for compiled code only. Each lane is rounded as a lone float would be.

numba vectorises loops itself, but a step of the tree has only some 150 nodes, so that its checks for overlap,
unaligned stores and scalar remainders take nearly as long as the work. Offsets count floats from the start of a
contiguous array, and are not checked.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

#: As many as one of the processor's registers holds. The number changes no result.
LANES = 8 if "+avx512f" in (numba.config.CPU_FEATURES or get_host_cpu_features()) else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(numba.types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(typing: Callable[..., Any]) -> Any:
    return intrinsic(typing)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), _VECTOR.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, numba.int64), generate


@_intrinsic
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return numba.void(array, numba.int64, _LANES), generate


@_intrinsic
def repeated(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(None), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))

    return _LANES(numba.float64), generate


def _binary(build: Callable[[Any, Any, Any], Any]) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda context, builder, signature, arguments: build(builder, *arguments)

    return intrinsic(operation)


plus, minus, product = map(_binary, (ir.IRBuilder.fadd, ir.IRBuilder.fsub, ir.IRBuilder.fmul))
#: `left if left > right else right`
greater = _binary(lambda builder, left, right: builder.select(builder.fcmp_ordered(">", left, right), left, right))
