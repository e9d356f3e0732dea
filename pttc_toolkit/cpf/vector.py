"""Explicit SIMD vectors for numba: one sample in each lane.

LLVM does not vectorise a sparse factorisation across samples by itself, so this module adds
two types, a vector of doubles and a vector of truth values, with the usual operators. Code
that uses only those operators and the functions below compiles for floats and for vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import njit, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

Value = Any
"""A float, or a vector of floats."""
Mask = Any
"""A bool, or a vector of bools."""


def _native_width() -> int:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot read the features of every CPU
        return 2
    return 8 if features.get("avx512f") else 4 if features.get("avx") else 2


WIDTH = _native_width()


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other compiled functions call."""
    no_wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled: Any = njit(error_model="numpy", **no_wrappers)(function)
    # numba would compile it again for each constant argument, which doubles the first run's wait.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return compiled


def entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    try:
        return njit(error_model="numpy", nogil=True, cache=True)(function)
    except RuntimeError:  # no writable folder for the cache: compile in each process
        return njit(error_model="numpy", nogil=True)(function)


class _Vector(types.Type):
    """A vector type to which the matching scalars convert by broadcasting."""

    scalars: tuple[type, ...]

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, self.scalars) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, self.scalars) else None


class _Lanes(_Vector):
    scalars = (types.Float, types.Integer)


class _Flags(_Vector):
    scalars = (types.Boolean,)


lanes = _Lanes(f"lanes{WIDTH}")
flags = _Flags(f"flags{WIDTH}")
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_Flags)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


@lower_cast(types.Float, _Lanes)
@lower_cast(types.Integer, _Lanes)
@lower_cast(types.Boolean, _Flags)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    value = context.cast(builder, value, source, types.float64 if target == lanes else types.bool_)
    empty = ir.Constant(context.get_value_type(target), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), WIDTH)(None))


def where(condition: Mask, a: Value, b: Value) -> Value:
    """``a`` in the lanes where ``condition`` holds, and ``b`` in the others."""
    return a if condition else b


def anywhere(condition: Mask) -> bool:
    """Whether ``condition`` holds in at least one lane."""
    return bool(condition)


def _define(function: Any, result: Any, operands: tuple[Any, ...], emit: Any) -> None:
    """Teach numba ``function(*operands)``; ``emit(builder, *values)`` writes its LLVM code."""

    def signature(*given: Any) -> Any:
        vectors = any(isinstance(kind, _Vector) for kind in operands)
        if vectors != any(isinstance(kind, _Vector) for kind in given):
            return None
        if not vectors or all(
            kind == wanted or isinstance(kind, wanted.scalars)
            for kind, wanted in zip(given, operands, strict=True)
        ):
            return result(*operands)
        return None

    typers = [lambda a: signature(a), lambda a, b: signature(a, b)]
    typer: Any = [*typers, lambda a, b, c: signature(a, b, c)][len(operands) - 1]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *operands)(lambda context, builder, sig, args: emit(builder, *args))


def _arithmetic(name: str) -> Any:
    # "contract" allows fused multiply-add and nothing else, so NaN still propagates.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Any:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _absolute(builder: Any, a: Any) -> Any:
    integers = ir.VectorType(ir.IntType(64), WIDTH)
    cleared = builder.and_(builder.bitcast(a, integers), integers([2**63 - 1] * WIDTH))
    return builder.bitcast(cleared, _DOUBLES)


def _any_bit(builder: Any, a: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("!=", builder.bitcast(a, bits), bits(0))


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), lanes, (lanes, lanes), _arithmetic(_emit))
for _name, _emit in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), flags, (lanes, lanes), _comparison(_emit))
for _function in (operator.and_, operator.iand):
    _define(_function, flags, (flags, flags), ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    _define(_function, flags, (flags, flags), ir.IRBuilder.or_)
_define(operator.invert, flags, (flags,), lambda builder, a: builder.xor(a, _BITS([1] * WIDTH)))
_define(operator.neg, lanes, (lanes,), ir.IRBuilder.fneg)
_define(abs, lanes, (lanes,), _absolute)
_define(where, lanes, (flags, lanes, lanes), ir.IRBuilder.select)
_define(where, types.float64, (types.bool_, types.float64, types.float64), ir.IRBuilder.select)
_define(anywhere, types.bool_, (flags,), _any_bit)
_define(anywhere, types.bool_, (types.bool_,), lambda builder, a: a)


@kernel
def least(a: Value, b: Value) -> Value:
    """The smaller of two values, lane by lane."""
    return where(a < b, a, b)


@kernel
def greatest(a: Value, b: Value) -> Value:
    """The larger of two values, lane by lane."""
    return where(a > b, a, b)
