"""The compiled form of an array: an address and a shape.

Numba's own arrays take seven words or more, and test every index for a minus sign. A view takes
two, so named tuples of them are cheap to pass and quick to compile. It offers the part of NumPy
that kernels use: whole numbers as indices, a slice of the first axis, filling with one value,
iteration, `len`, `shape`, `size` and `dtype`. No index or slice may be negative.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

WORD = ir.IntType(64)


class View(types.IterableType):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(f"view({dtype}, {ndim})")

    @property
    def iterator_type(self) -> Any:
        return _Cursor(self.dtype)

    def indexed(self, index: Any) -> Any:
        """The type of self[index], or None if that is not offered."""
        if isinstance(index, types.SliceType):
            return None if index.has_step else self
        indices = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
        left = self.ndim - len(indices)
        if left < 0 or not all(isinstance(each, types.Integer) for each in indices):
            return None
        return View(self.dtype, left) if left else self.dtype


class _Cursor(types.SimpleIteratorType):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"cursor({dtype})", dtype)


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, kind: View) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", shape)])


@register_model(_Cursor)
class _CursorModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Cursor) -> None:
        members = [("view", View(kind.yield_type, 1)), ("index", types.CPointer(types.intp))]
        super().__init__(manager, kind, members)


def make_view(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, cgutils.pack_array(builder, shape)])


def _parts(builder: Any, view: Any) -> tuple[Any, list[Any]]:
    shape = builder.extract_value(view, 1)
    return builder.extract_value(view, 0), cgutils.unpack_tuple(builder, shape)


def product(builder: Any, sizes: list[Any], first: Any) -> Any:
    for size in sizes:
        first = builder.mul(first, size)
    return first


def locate(context: Any, builder: Any, view: Any, kind: Any, index: Any) -> tuple[Any, list[Any]]:
    """The address and shape of view[index], for an index of this type."""
    data, shape = _parts(builder, view)
    if isinstance(kind, types.SliceType):
        span = context.make_helper(builder, kind, index)
        if context.enable_boundscheck:
            for end in (span.start, span.stop):
                cgutils.do_boundscheck(context, builder, builder.ashr(end, WORD(63)), WORD(1))
        stop = builder.select(builder.icmp_signed("<", span.stop, shape[0]), span.stop, shape[0])
        offset = builder.select(builder.icmp_signed("<", span.start, stop), span.start, stop)
        rest = shape[1:]
        shape = [builder.sub(stop, offset), *shape[1:]]
    else:
        is_tuple = isinstance(kind, types.BaseTuple)
        offset = WORD(0)
        indices = cgutils.unpack_tuple(builder, index, len(kind)) if is_tuple else [index]
        index_types = kind if is_tuple else [kind]
        for index_type, value, size in zip(index_types, indices, shape, strict=False):
            value = context.cast(builder, value, index_type, types.intp)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, value, size)
            offset = builder.add(builder.mul(offset, size), value)
        rest = shape[len(indices) :]
        shape = rest
    return builder.gep(data, [product(builder, rest, offset)]), shape


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    return lambda view, index: view.indexed(index) if isinstance(view, View) else None


@lower_builtin(operator.getitem, View, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, shape = locate(context, builder, arguments[0], signature.args[1], arguments[1])
    if shape:
        return make_view(builder, address, shape)
    return context.unpack_value(builder, signature.return_type, address)


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        is_offered = isinstance(view, View) and view.indexed(index) is not None
        is_scalar = isinstance(value, types.Number | types.Boolean)
        return types.none if is_offered and is_scalar else None

    return typer


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    view, index, value = signature.args
    dtype = view.dtype
    address, shape = locate(context, builder, arguments[0], index, arguments[1])
    value = context.cast(builder, arguments[2], value, view.dtype)
    if shape:
        with cgutils.for_range(builder, product(builder, shape, WORD(1))) as loop:
            context.pack_value(builder, dtype, value, builder.gep(address, [loop.index]))
    else:
        context.pack_value(builder, dtype, value, address)
    return context.get_dummy_value()


@type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda view: types.intp if isinstance(view, View) else None


@lower_builtin(len, View)
def _length(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    return _parts(builder, arguments[0])[1][0]


@infer_getattr
class _Attributes(AttributeTemplate):
    key = View

    def generic_resolve(self, view: View, name: str) -> Any:
        shape = types.UniTuple(types.intp, view.ndim)
        return {"shape": shape, "size": types.intp, "dtype": types.DType(view.dtype)}.get(name)


@lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, _: Any, view: Any, name: str) -> Any:
    if name == "size":
        return product(builder, _parts(builder, view)[1], WORD(1))
    return builder.extract_value(view, 1) if name == "shape" else context.get_dummy_value()


@lower_builtin("getiter", View)
def _iterate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
    index = cgutils.alloca_once_value(builder, WORD(0))
    return cgutils.make_anonymous_struct(builder, [arguments[0], index])


@lower_builtin("iternext", _Cursor)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    view, counter = (builder.extract_value(arguments[0], part) for part in range(2))
    data, shape = _parts(builder, view)
    size = shape[0]
    index = builder.load(counter)
    goes_on = builder.icmp_signed("<", index, size)
    result.set_valid(goes_on)
    with builder.if_then(goes_on):
        dtype = signature.args[0].yield_type
        result.yield_(context.unpack_value(builder, dtype, builder.gep(data, [index])))
        builder.store(builder.add(index, WORD(1), flags=["nsw"]), counter)
