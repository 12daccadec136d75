"""Vectors of 64 signed bytes for compiled steps, in LLVM's portable vector types.

`+` and `-` saturate. No index is checked.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import VectorKind

Bytes: TypeAlias = Any
BYTES = 64
_KIND = VectorKind("Bytes", ir.VectorType(ir.IntType(8), BYTES))
_VECTOR, _ZEROS = _KIND.vector, _KIND.vector(None)
load, store = _KIND.load, _KIND.store


def _saturating(name: str, *functions: Any) -> Any:
    def build(code: Any, a: Any, b: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR] * 2), f"llvm.{name}.sat.v{BYTES}i8"
        return code.call(cgutils.get_or_insert_function(code.module, kind, full_name), [a, b])

    return _KIND.operation(build, *functions)


def _negated_where(code: Any, signs: Any, values: Any) -> Any:
    return code.select(code.icmp_signed("<", signs, _ZEROS), code.neg(values), values)


def _any_negative(code: Any, vector: Any) -> Any:
    bits = code.bitcast(code.icmp_signed("<", vector, _ZEROS), ir.IntType(BYTES))
    return code.icmp_unsigned("!=", bits, bits.type(0))


def _filled(_context: Any, value: Any) -> Any:
    def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        lane = code.insert_element(_ZEROS, arguments[0], ir.IntType(32)(0))
        return code.shuffle_vector(lane, lane, ir.VectorType(ir.IntType(32), BYTES)(None))

    return _KIND.type(types.int8), generate


_saturating("sadd", operator.add)
_saturating("ssub", operator.sub)
_KIND.operation(lambda code, a, b: code.xor(a, b), operator.xor, operator.ixor)
_KIND.operation(lambda code, a, b: code.or_(a, b), operator.or_, operator.ior)
_KIND.operation(lambda code, a, b: code.and_(a, b), operator.and_)
filled: Any = intrinsic(_filled)
any_negative = _KIND.operation(_any_negative, result=types.boolean)
negated_where = _KIND.operation(_negated_where)
"""The second vector, with its sign changed where the first is negative."""
# These take the bytes as unsigned, so that the size of -128 is 128.
size = _KIND.operation(lambda code, a: _negated_where(code, a, a))
minimum = _KIND.operation(lambda code, a, b: code.select(code.icmp_unsigned("<", a, b), a, b))
maximum = _KIND.operation(lambda code, a, b: code.select(code.icmp_unsigned(">", a, b), a, b))
quarter = _KIND.operation(lambda code, a: code.lshr(a, _VECTOR([2] * BYTES)))
excess = _saturating("usub")
"""By how much the first exceeds the second, or 0."""
where_equal = _KIND.operation(
    lambda code, a, b, c, d: code.select(code.icmp_signed("==", a, b), c, d)
)
"""The third where the first two are equal, and else the fourth."""
