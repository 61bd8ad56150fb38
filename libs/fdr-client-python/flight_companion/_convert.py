"""Turns the values that native/packer.c does not know into ones that it does.

The workers' helper decides what each value means. This adds the arrays of numbers that a ring takes in one copy.
"""

from __future__ import annotations

import array
import functools
import struct
from types import TracebackType
from typing import Any, Callable, NamedTuple

from . import _worker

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
    return _worker._JsonCopier().with_text_keys(mapping)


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


@functools.lru_cache(maxsize=256)
def _converter_for(cls: Any) -> Callable[[Any], Any]:
    if issubclass(cls, (bytearray, memoryview, array.array)):
        return _from_buffer
    converter = _worker._converter_for(cls)
    return _from_numpy if converter is _worker._from_numpy else converter


def _tensor(element: str, shape: tuple[int, ...], data: bytes) -> Tensor:
    header = struct.pack(f"<BB{len(shape)}I", _CODES[element], len(shape), *shape)
    return Tensor(header + data, len(shape), element == "b1")


def _from_buffer(value: Any) -> Any:
    with memoryview(value) as view:
        _worker._check_bytes(view.nbytes)
        if view.format in ("B", "c") and view.ndim == 1 and not isinstance(value, array.array):
            return view.tobytes()
        element = f"{_KINDS.get(view.format)}{view.itemsize}"
        if element not in _CODES or view.nbytes == 0 or view.ndim > _MAX_DIMENSIONS:
            _worker._check_count(value)
            return value.tolist()
        return _tensor(element, view.shape or (), view.tobytes())


def _from_numpy(value: Any) -> Any:
    dtype = value.dtype
    # A masked array's bytes would give its fill value where it has none.
    if dtype.kind not in "fiub" or value.size == 0 or value.ndim > _MAX_DIMENSIONS or hasattr(value, "mask"):
        return _worker._from_numpy(value)
    _worker._check_bytes(value.nbytes)
    element = f"{dtype.kind}{dtype.itemsize}"
    if element not in _CODES:
        element = "f4" if dtype.itemsize < 4 else "f8"
    if dtype.str[1:] != element or not dtype.isnative:
        value = value.astype(element)
    return _tensor(element, value.shape, value.tobytes())
