"""`run.record(name, value)`, by which a rule reports numbers of its own, to be shown like metrics.

`run.records` is a table of 16 slots. A slot holds a name, as eight words of UTF-8 that are padded with zeros,
and then the bits of the latest value. It is free while its first word is 0, and slots are taken in order.

The name must be a literal, so that it becomes those eight words when the rule is compiled. No text is handled
in the loop, and a method that records nothing pays nothing.
"""

import struct

import numpy as np
from numba import types
from numba.extending import overload_method

from ...errors import InputError
from ..linalg.vectors import Array
from ..native import INLINE, bits_of, entry, inline
from ..native.structs import StructType
from .run import Run

_MAX_NAMES = 16
_NAME_WORDS = 8
_NAME_BYTES = 8 * _NAME_WORDS
_SLOT_WORDS = _NAME_WORDS + 1

# Compiled code can raise only with a constant message.
_BAD_NAME = f'run.record takes a name in quotes, of 1 to {_NAME_BYTES} bytes, as in run.record("size", 3).'
_TOO_MANY_NAMES = f"A method can record numbers under at most {_MAX_NAMES} names."


def empty_records() -> Array:
    """Return a table in which every slot is free."""
    return np.zeros(_MAX_NAMES * _SLOT_WORDS, np.int64)


def read_records(run: Run) -> dict[str, float]:
    """Return the latest value under each name."""
    records = run.records
    if len(records) == 0 or records[0] == 0:
        return {}
    latest = {}
    for padded_name, value in struct.iter_unpack(f"{_NAME_BYTES}sd", records.tobytes()):
        name = padded_name.rstrip(b"\0")
        if name:
            latest[name.decode()] = value
    return latest


def record_from_python(run: Run, name: object, value: float) -> None:
    """Do what `run.record` does, for a rule that is not compiled."""
    name_words = _as_words(name)
    if name_words is None:
        raise InputError(_BAD_NAME)
    _store_from_python(run, name_words, value)


def _as_words(name: object) -> tuple[int, ...] | None:
    """Return a name as a slot holds it, or None if it is no text that fits."""
    encoded = name.encode() if isinstance(name, str) else b""
    if not 0 < len(encoded) <= _NAME_BYTES or b"\0" in encoded:
        return None
    return struct.unpack(f"{_NAME_WORDS}q", encoded.ljust(_NAME_BYTES, b"\0"))


# These functions have no annotations, since numba insists that their signatures be equal.
@overload_method(StructType, "record", prefer_literal=True, jit_options=INLINE)
def _compile_record(run, name, value):  # type: ignore[no-untyped-def]
    """Return the implementation of `run.record` for one name. The arguments are numba types."""
    name_words = _as_words(name.literal_value if isinstance(name, types.StringLiteral) else None)
    if name_words is None:
        return _refuse_name
    return lambda run, name, value: _store(run.records, name_words, np.float64(value))


def _refuse_name(run, name, value):  # type: ignore[no-untyped-def]
    """Raise when the rule runs. numba would bury the message of an error that is raised while it compiles."""
    raise InputError(_BAD_NAME)


@entry
def _store_from_python(run: Run, name_words: tuple[int, ...], value: float) -> None:
    _store(run.records, name_words, value)


@inline
def _store(records: Array, name_words: tuple[int, ...], value: float) -> None:
    """Write a value to the slot with this name, or else to the first free slot."""
    for start in range(0, len(records), _SLOT_WORDS):
        is_free = records[start] == 0
        matches = True
        for k in range(_NAME_WORDS):
            if is_free:
                records[start + k] = name_words[k]
            matches &= records[start + k] == name_words[k]
        if matches:
            records[start + _NAME_WORDS] = bits_of(value)
            return
    raise InputError(_TOO_MANY_NAMES)
