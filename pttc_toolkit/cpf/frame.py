"""Named arrays that compiled code receives as one pointer.

The kernels share some seventy arrays. Passed as a tuple, they cost more in reference counts
and compile time than the arithmetic does. A frame is a table of their addresses and lengths:
``w.vm[i]`` compiles to two loads. There are no bounds checks, so `workspace` sets every size.
"""

import operator
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from .vector import lanes, narrow

Ints = Annotated[Any, "ints"]
"""Integers common to all lanes."""
Floats = Annotated[Any, "floats"]
"""Floats common to all lanes."""
Varying = Annotated[Any, "varying"]
"""A float for each lane: ``a[i]`` is all lanes and ``a[i, lane]`` is one."""
Singles = Annotated[Any, "singles"]
"""Floats of single precision, common to all lanes."""
Narrow = Annotated[Any, "narrow"]
"""A float of single precision for each of twice as many lanes."""

_DTYPES = {"ints": "int64", "singles": "float32", "narrow": "float32"}

_WORD = ir.IntType(64)
_SLOTS = _WORD.as_pointer()


class _FrameType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, str]], width: int) -> None:
        self.fields, self.width = fields, width
        super().__init__(f"{name}{width}")


class _ViewType(types.Type):
    def __init__(self, kind: str, width: int) -> None:
        self.width = width if kind in ("varying", "narrow") else 1
        self.scalar = getattr(types, _DTYPES.get(kind, "float64"))
        self.item = (narrow if kind == "narrow" else lanes) if self.width > 1 else self.scalar
        super().__init__(f"View_{self.item}")

    def at(self, index: Any) -> Any:
        return self.item if isinstance(index, types.Integer) else self.scalar


for _kind in (_FrameType, _ViewType):
    register_model(_kind)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SLOTS))


class Frame:
    """Base class: each annotation of a subclass is an array that compiled code can index."""

    _fields: ClassVar[dict[str, tuple[int, str]]]

    def __init_subclass__(cls) -> None:
        cls._fields = {
            name: (2 * position, get_args(hint)[1])
            for position, (name, hint) in enumerate(cls.__annotations__.items())
        }

    def __init__(self, width: int = 1) -> None:
        self.width = width
        self._table = np.zeros(2 * len(self._fields), dtype=np.int64)
        self._address = self._table.ctypes.data
        self._numba_type_ = _FrameType(type(self).__name__, self._fields, width)

    def _lanes(self, name: str) -> int:
        return self.width if self._fields[name][1] in ("varying", "narrow") else 1

    def bind(self, **arrays: Any) -> None:
        """Point fields at arrays, without a copy where the type and layout allow."""
        for name, values in arrays.items():
            if values is not self.__dict__.get(name):
                slot, kind = self._fields[name]
                array = np.ascontiguousarray(values, dtype=_DTYPES.get(kind, "float64"))
                setattr(self, name, array)
                self._table[slot] = array.ctypes.data
                self._table[slot + 1] = array.size // self._lanes(name)

    def allocate(self, sizes: dict[str, int]) -> None:
        """Give fields zeroed storage, aligned as vector loads require. A key names several."""
        for names, size in sizes.items():
            for name in names.split():
                count = size * self._lanes(name)
                spare = np.zeros(count + 16, dtype=_DTYPES.get(self._fields[name][1], "float64"))
                start = -spare.ctypes.data % 64 // spare.itemsize
                self.bind(**{name: spare[start : start + count]})


@unbox(_FrameType)
def _unbox(kind: Any, frame: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(frame, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _SLOTS)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _FrameType

    def generic_resolve(self, frame: Any, name: str) -> Any:  # type: ignore[override]
        return _ViewType(frame.fields[name][1], frame.width) if name in frame.fields else None


@lower_getattr_generic(_FrameType)
def _field(context: Any, builder: Any, kind: Any, table: Any, name: str) -> Any:
    return builder.gep(table, [_WORD(kind.fields[name][0])])


def _slot(builder: Any, view: Any, offset: int) -> Any:
    # The table is constant during a call, which lets LLVM lift this load out of loops.
    value = builder.load(builder.gep(view, [_WORD(offset)]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    view, index_type = signature.args[:2]
    if isinstance(index_type, types.Integer):
        index = context.cast(builder, args[1], index_type, types.int64)
    else:
        row, lane = cgutils.unpack_tuple(builder, args[1])
        index = builder.add(builder.mul(row, _WORD(view.width)), lane)
    pointer = context.get_value_type(view.at(index_type)).as_pointer()
    return builder.gep(builder.inttoptr(_slot(builder, args[0], 0), pointer), [index])


@type_callable(operator.getitem)
def _type_get(context: Any) -> Any:
    return lambda view, index: view.at(index) if isinstance(view, _ViewType) else None


@type_callable(operator.setitem)
def _type_set(context: Any) -> Any:
    return lambda view, index, value: (
        types.none(view, index, view.at(index)) if isinstance(view, _ViewType) else None
    )


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda view: types.int64 if isinstance(view, _ViewType) else None


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_element(context, builder, signature, args))


class _PlainStore(ir.StoreInstr):
    """LLVM turns ``x = where(m, y, x)`` into a masked store, which is very slow on AMD's CPUs.

    It leaves a volatile store as it is.
    """

    def descr(self, buf: list[str]) -> None:
        super().descr(buf)
        buf[-1] = buf[-1].replace("store", "store volatile", 1)


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    store = builder.store(args[2], _element(context, builder, signature, args))
    if isinstance(args[2].type, ir.VectorType):
        store.__class__ = _PlainStore
    return context.get_dummy_value()


@lower_builtin(len, _ViewType)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _slot(builder, args[0], 1)


def _call_back(context: Any, address: Any, request: Any, view: Any) -> Any:
    """Call the C function at ``address`` with an integer and the address of an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [_WORD, _WORD]).as_pointer()
        builder.call(builder.inttoptr(args[0], function), [args[1], _slot(builder, args[2], 0)])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, view), emit


call_back: Any = intrinsic(_call_back)
