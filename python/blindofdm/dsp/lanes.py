"""Vectors of 8 complex values for compiled steps, in LLVM's portable vector types.

Over a block's few carriers, a loop that the compiler vectorises spends most of its time on setting
itself up. `+`, `-` and `*` work on real and imaginary parts alike. No index is checked.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..compiled import inlined

Lanes: TypeAlias = Any
LANES = 8
_FLOATS = range(2 * LANES)
_VECTOR = ir.VectorType(ir.FloatType(), len(_FLOATS))


class _VectorType(types.Type):
    pass


_VECTORS: dict[str, Any] = {}
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTORS[kind.name])
)


class VectorKind:
    """An LLVM `vector` as a Numba `type`, which compiled code can `load` and `store`.

    Both take a contiguous array, whatever its shape, and an index into its values.
    """

    def __init__(self, name: str, vector: Any) -> None:
        self.type, self.vector = _VectorType(name), vector
        _VECTORS[name] = vector

        def load(_context: Any, array: Any, index: Any) -> Any:
            def generate(*call: Any) -> Any:
                return call[1].load(self.address(*call), align=1)

            return self.type(array, types.intp), generate

        def store(_context: Any, array: Any, index: Any, vector: Any) -> Any:
            def generate(*call: Any) -> None:
                call[1].store(call[3][2], self.address(*call), align=1)

            return types.none(array, types.intp, self.type), generate

        self.load: Any = intrinsic(load)
        self.store: Any = intrinsic(store)

    def address(self, context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, code, arguments[0]).data
        return code.bitcast(code.gep(data, [arguments[1]]), self.vector.as_pointer())

    def operation(self, build: Callable[..., Any], *functions: Any, result: Any = None) -> Any:
        """Let compiled code call a function of vectors, whose instructions `build` writes."""
        own = self.type

        def typer(a: Any, b: Any = own, c: Any = own, d: Any = own) -> Any:
            return (result or own) if a == b == c == d == own else None

        functions = functions or (lambda *vectors: None,)
        for function in functions:
            type_callable(function)(lambda _context: typer)
            lower_builtin(function, types.VarArg(own))(lambda _, code, __, args: build(code, *args))
        return functions[0]


_KIND = VectorKind("Floats", _VECTOR)
_operation, load, store = _KIND.operation, _KIND.load, _KIND.store


def _pick(code: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(_FLOATS)), list(order))
    return code.shuffle_vector(first, second, mask)


def shuffle(order: Iterable[int]) -> Any:
    """Return a function that picks these floats from one vector, or from two in a row."""
    places = list(order)
    return _operation(lambda code, *vectors: _pick(code, vectors[0], vectors[-1], places))


def _arithmetic(name: str, *functions: Any) -> None:
    _operation(lambda code, a, b: getattr(code, name)(a, b, flags=("contract",)), *functions)


def _floor(code: Any, vector: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.floor.v{len(_FLOATS)}f32"
    return code.call(cgutils.get_or_insert_function(code.module, kind, name), [vector])


def _total(code: Any, vector: Any) -> Any:
    for distance in 8, 4, 2:
        vector = code.fadd(vector, _pick(code, vector, vector, (n ^ distance for n in _FLOATS)))
    parts = [code.extract_element(vector, ir.IntType(32)(index)) for index in (0, 1)]
    return cgutils.make_anonymous_struct(code, parts)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul)
floor, total = _operation(_floor), _operation(_total, result=types.complex64)
minimum = _operation(lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b))
maximum = _operation(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b))
# The third where the first is below the second, and else 0.
if_below = _operation(
    lambda code, a, b, c: code.select(code.fcmp_ordered("<", a, b), c, _VECTOR(None))
)
swapped = shuffle(n ^ 1 for n in _FLOATS)
_reals, _imaginaries = shuffle(n & ~1 for n in _FLOATS), shuffle(n | 1 for n in _FLOATS)


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Have a cache line fetched meanwhile. Any index is harmless."""

    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        address = code.bitcast(
            _KIND.address(context, code, signature, arguments), cgutils.voidptr_t
        )
        values = [address, *map(ir.IntType(32), (0, 3, 1))]  # to read, to keep, and data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        code.call(code.module.declare_intrinsic("llvm.prefetch", [address.type], kind), values)

    return types.none(array, types.intp), generate


def _filled(_context: Any, value: Any) -> Any:
    def generate(_context: Any, code: Any, _signature: Any, arguments: Any) -> Any:
        vector = _VECTOR(None)
        for index in 0, 1:
            part = code.extract_value(arguments[0], index)
            vector = code.insert_element(vector, part, ir.IntType(32)(index))
        return _pick(code, vector, vector, [0, 1] * LANES)

    return _KIND.type(types.complex64), generate


prefetch: Any = intrinsic(_prefetch)
filled: Any = intrinsic(_filled)


@inlined
def times(a: Lanes, b: Lanes) -> Lanes:
    return a * _reals(b) + swapped(a) * (_imaginaries(b) * filled(-1 + 1j))


@inlined
def times_conjugate(a: Lanes, b: Lanes) -> Lanes:
    return a * _reals(b) - swapped(a) * (_imaginaries(b) * filled(-1 + 1j))
