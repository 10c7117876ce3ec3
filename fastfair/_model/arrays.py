"""NumPy arrays from whatever holds the numbers: lists, masked arrays, tensors and columns."""

import ctypes
from typing import Any

import numpy as np

from .._kernels.arrays import Array, Float32s

_LEAST_BFLOAT16 = np.uint32(0xFF7F0000).view(np.float32)
_DLPACK_UNSIGNED = 1
_DLPACK_BFLOAT = 4


def library_of(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def is_array_type(class_: type) -> bool:
    """Whether it is an array, a tensor or a column, of any library."""
    is_offered = hasattr(class_, "__array__") or hasattr(class_, "__dlpack__")
    return is_offered and not issubclass(class_, np.generic)


def _from_bfloat16(bits: Array) -> Float32s:
    """Widen to float32. The least bfloat16 excludes its item, so it becomes -inf."""
    wide = np.asarray(bits.view(np.uint16).astype(np.uint32) << 16).view(np.float32)
    wide[wide == _LEAST_BFLOAT16] = -np.inf
    return wide


class _DLTensor(ctypes.Structure):
    """The first fields of DLPack's struct."""

    _fields_ = (
        ("data", ctypes.c_void_p),
        ("device", ctypes.c_int32 * 2),
        ("ndim", ctypes.c_int32),
        ("type_code", ctypes.c_uint8),
    )


class _Export:
    """A tensor's DLPack capsule, with bfloat16, which NumPy refuses, offered as its bits."""

    def __init__(self, tensor: Any) -> None:
        self.capsule = tensor.__dlpack__()
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        open_capsule = signature(("PyCapsule_GetPointer", ctypes.pythonapi))
        header = _DLTensor.from_address(open_capsule(self.capsule, b"dltensor"))
        self.is_bfloat16 = header.type_code == _DLPACK_BFLOAT
        if self.is_bfloat16:
            header.type_code = _DLPACK_UNSIGNED

    def __dlpack__(self, **_: Any) -> Any:
        return self.capsule


def _from_dlpack(tensor: Any) -> Array:
    try:
        return np.from_dlpack(tensor)
    except (BufferError, RuntimeError):
        export = _Export(tensor)
        if not export.is_bfloat16:
            raise
        return _from_bfloat16(np.from_dlpack(export))


def _from_tensor(tensor: Any) -> Array:
    if hasattr(tensor, "detach") and hasattr(tensor, "cpu"):  # PyTorch's, maybe with gradients
        tensor = tensor.detach().cpu()
    try:
        if hasattr(tensor, "__array__"):
            return np.asanyarray(tensor)
    except (TypeError, RuntimeError):
        if not hasattr(tensor, "__dlpack__"):
            raise
    return _from_dlpack(tensor)


def _from_polars(column: Any) -> Array:
    if str(getattr(column, "dtype", "")).endswith("Int128"):  # which NumPy lacks
        import polars as pl

        narrow = column.cast(pl.Int64, strict=False)
        return np.array(column.to_list(), object) if narrow.null_count() else narrow.to_numpy()
    return np.asarray(column)


def to_numpy(values: Any) -> Array:
    """Any library's array, not copied unless it must be. A mask is kept."""
    library = library_of(values)
    if library == "narwhals":
        return to_numpy(values.to_native())
    if library == "polars":
        return _from_polars(values)
    if library == "pandas" and getattr(getattr(values, "dtype", None), "tz", None):
        return values.to_numpy(f"datetime64[{values.dtype.unit}]")  # in UTC
    try:
        array = _from_tensor(values)
    except (BufferError, RuntimeError) as error:
        raise ValueError(
            f"NumPy cannot read this {type(values).__name__} ({error}); "
            "give a dense one, of numbers, in the CPU's memory"
        ) from error
    if array.dtype.type.__module__ != "ml_dtypes":  # the small types of JAX and TensorFlow
        return array
    if array.dtype.type.__name__ == "bfloat16":
        return _from_bfloat16(array)
    return array.astype(np.int8 if "int" in array.dtype.type.__name__ else np.float32)


def split_mask(values: Any) -> tuple[Any, Any]:
    """Values for `np.asarray`, and their mask or None. NumPy alone drops masks inside a list."""
    if is_array_type(type(values)):
        array = to_numpy(values)
        mask = np.ma.getmaskarray(array) if hasattr(array, "mask") else None
        return np.asarray(array), mask
    if not isinstance(values, list | tuple):
        return values, None
    classes = set(map(type, values))
    if not any(issubclass(class_, list | tuple) or is_array_type(class_) for class_ in classes):
        return values, None
    parts, masks = zip(*map(split_mask, values), strict=True)
    parts = tuple(part[()] if isinstance(part, np.ndarray) else part for part in parts)
    if all(mask is None for mask in masks):
        return parts, None
    return parts, [
        np.zeros(np.shape(part), bool) if mask is None else mask
        for part, mask in zip(parts, masks, strict=True)
    ]
