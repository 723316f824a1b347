"""Numbers that a rule records under names of its own, to be reported like metrics.

A name is compiled into the rule, as eight words of text. Each slot of `run.records` holds such a name and
then the bits of its latest value, so a method that records nothing pays nothing.
"""

import struct
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload_method

from ...errors import InputError
from ..linalg.vectors import Array
from ..native import INLINE, bits_of, inline
from ..native.structs import StructType
from .state import Run

_MOST_NAMES, _NAME_WORDS = 16, 8
_NAME_BYTES, _SLOT_WORDS = 8 * _NAME_WORDS, _NAME_WORDS + 1
_BAD_NAME = f'run.record takes a name in quotes, of 1 to {_NAME_BYTES} bytes, as in run.record("size", 3).'
_TOO_MANY = f"A method can record numbers under at most {_MOST_NAMES} names."


def empty_records() -> Array:
    return np.zeros(_MOST_NAMES * _SLOT_WORDS, np.int64)


def recorded(run: Run) -> dict[str, float]:
    """The latest value under each name."""
    if not len(records := run.records) or not records[0]:
        return {}
    slots = struct.iter_unpack(f"{_NAME_BYTES}sd", records.tobytes())
    return {name.rstrip(b"\0").decode(): value for name, value in slots if name[0]}


@overload_method(StructType, "record", prefer_literal=True, jit_options=INLINE)
def _typed_record(run, name, value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    text = name.literal_value.encode() if isinstance(name, types.StringLiteral) else b""
    if not 0 < len(text) <= _NAME_BYTES or 0 in text:
        return _refuse  # when it runs, as numba would bury the message of an error raised here
    words = struct.unpack(f"{_NAME_WORDS}q", text.ljust(_NAME_BYTES, b"\0"))
    return lambda run, name, value: _store(run.records, words, np.float64(value))


def _refuse(run, name, value):  # type: ignore[no-untyped-def]
    raise InputError(_BAD_NAME)


@inline
def _store(records: Array, name: Any, value: float) -> None:
    for start in range(0, len(records), _SLOT_WORDS):
        free, same = records[start] == 0, True
        for k in range(_NAME_WORDS):
            if free:
                records[start + k] = name[k]
            same &= records[start + k] == name[k]
        if same:
            records[start + _NAME_WORDS] = bits_of(value)
            return
    raise InputError(_TOO_MANY)
