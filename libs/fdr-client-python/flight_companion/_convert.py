"""Turns the values that native/packer.c does not know into ones that it does. NumPy is known without importing it."""

from __future__ import annotations

import array
import dataclasses
import enum
import functools
import json
import struct
from collections import abc
from types import TracebackType
from typing import Any, Callable, NamedTuple

from ._worker import _plain

_MAX_BYTES = 1024 * 1024
_MAX_DIMENSIONS = 8
#: The ring's code for each of NumPy's kinds and sizes.
_CODES = {name: code for code, name in enumerate(["f8", "f4", "i4", "u4", "i2", "u2", "i1", "u1", "i8", "u8", "b1"])}
#: NumPy's kind for each of the struct module's formats.
_KINDS = {**dict.fromkeys("fd", "f"), **dict.fromkeys("bhilq", "i"), **dict.fromkeys("BHILQ", "u"), "?": "b"}


class Tensor(NamedTuple):
    """Numbers of one type, as the ring holds them."""

    packed: bytes
    dimensions: int
    is_bool: bool


def convert(value: Any) -> Any:
    return _converter_for(value.__class__)(value)


def with_text_keys(mapping: dict[Any, Any]) -> dict[str, Any]:
    items = list(mapping.items())
    named = {_name_of(key): value for key, value in items}
    if len(named) < len(items):
        raise ValueError("two keys of a dict are the same as text")
    return named


def is_from_signal_handler(trace: TracebackType | None) -> bool:
    """Python runs handlers between any two lines, and passes each the frame that it has interrupted."""
    while trace is not None:
        frame = trace.tb_frame
        # It may take its arguments as one tuple.
        arguments = [each[-1] if type(each) is tuple and each else each for each in frame.f_locals.values()]
        if frame.f_back is not None and any(each is frame.f_back for each in arguments):
            return True
        trace = trace.tb_next
    return False


def _name_of(key: Any) -> str:
    while isinstance(key, enum.Enum):
        key = key.value
    if not (key is None or isinstance(key, (str, int, float))):
        key = _plain(key)
    # The slice makes a plain str of a subclass.
    return str.__getitem__(key, slice(None)) if isinstance(key, str) else json.dumps(key, default=_plain)


@functools.lru_cache(maxsize=256)
def _converter_for(cls: Any) -> Callable[[Any], Any]:
    if dataclasses.is_dataclass(cls):
        return _by_attributes([field.name for field in dataclasses.fields(cls)])
    if issubclass(cls, tuple) and hasattr(cls, "_fields"):
        return _by_attributes(list(getattr(cls, "_fields")))  # noqa: B009
    # A ROS 2 message.
    if hasattr(cls, "get_fields_and_field_types"):
        return _by_attributes(list(cls.get_fields_and_field_types()))
    if issubclass(cls, (bytearray, memoryview, array.array)):
        return _from_buffer
    if hasattr(cls, "__array_interface__") and hasattr(cls, "tobytes") and hasattr(cls, "dtype"):
        return _from_numpy
    if issubclass(cls, abc.Mapping):
        return dict
    return _from_other


def _by_attributes(names: list[str]) -> Callable[[Any], Any]:
    return lambda value: {name: getattr(value, name) for name in names}


def _from_other(value: Any) -> Any:
    try:
        return _plain(value)
    except TypeError:
        fix = "Convert it to a dict, a dataclass, a list, a number or a str"
        raise TypeError(f"a value of type {type(value).__name__} cannot be recorded. {fix}") from None


def _check_size(size_bytes: int) -> None:
    """Before the copy, which for a camera's frame would hold up the caller for nothing."""
    if size_bytes > _MAX_BYTES:
        raise ValueError(f"an array of {size_bytes} bytes is over the limit of 1 MiB. Record a part, or compress it")


def _tensor(element: str, shape: tuple[int, ...], data: bytes) -> Tensor:
    header = struct.pack(f"<BB{len(shape)}I", _CODES[element], len(shape), *shape)
    return Tensor(header + data, len(shape), element == "b1")


def _from_buffer(value: Any) -> Any:
    with memoryview(value) as view:
        _check_size(view.nbytes)
        if view.format in ("B", "c") and view.ndim == 1 and not isinstance(value, array.array):
            return view.tobytes()
        element = f"{_KINDS.get(view.format)}{view.itemsize}"
        if element not in _CODES or view.nbytes == 0 or view.ndim > _MAX_DIMENSIONS:
            return value.tolist()
        return _tensor(element, view.shape or (), view.tobytes())


def _from_numpy(value: Any) -> Any:
    _check_size(value.nbytes)
    dtype = value.dtype
    if dtype.names:
        return list(value) if value.ndim else {name: value[name] for name in dtype.names}
    # A masked array's bytes would give its fill value where it has none.
    if dtype.kind not in "fiub" or value.size == 0 or value.ndim > _MAX_DIMENSIONS or hasattr(value, "mask"):
        return _plain(value) if dtype.kind != "c" or value.ndim else {"real": value.real, "imag": value.imag}
    element = f"{dtype.kind}{dtype.itemsize}"
    if element not in _CODES:
        element = "f4" if dtype.itemsize < 4 else "f8"
    if dtype.str[1:] != element or not dtype.isnative:
        value = value.astype(element)
    return _tensor(element, value.shape, value.tobytes())
