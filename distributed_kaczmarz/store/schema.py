"""The columns that every results folder has. `columns.py` adds those that follow its job.

pandas, Polars and DuckDB need all the files of a folder to have the same columns. So the optional ones are
entries of one map, `extras`. To add a column, list it in `OPTIONAL`: that needs no new format and rewrites
no file. Earlier rows have null in it, and earlier releases skip it.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .strict_json import HAS_A_WORD, from_strict, to_strict

FORMAT = 4
FORMAT_KEY = b"distributed_kaczmarz_format"

_text = pa.string()
_long_text = pa.large_string()  # a column of plain text ends at 2 GiB
_shared_text = pa.dictionary(pa.int32(), _long_text)  # alike in many rows, so memory holds each value once
_count = pa.int64()
_real = pa.float64()
_time = pa.timestamp("us", tz="UTC")

_FIXED = pa.schema(
    [
        # What was asked for.
        ("trial_id", _text),
        ("experiment", _shared_text),
        ("problem", _shared_text),
        ("m", _count),
        ("n", _count),
        ("constraints", _shared_text),
        ("method", _shared_text),
        ("repeat", _count),
        ("parameters", _shared_text),  # JSON: problem, constraints, method and stop
        ("tuned", _shared_text),  # JSON: the method's `best_of` requests, if it has any
        ("seed", _count),
        ("instance_seed", _count),
        # What came of it.
        ("status", _shared_text),
        ("message", _shared_text),
        ("traceback", _shared_text),
        ("iterations", _count),
        ("cpu_seconds", _real),
        ("rse", _real),
        ("residual_norm", _real),
        ("violation", _real),
        ("x_digest", _text),
        ("residuals", _count),
        ("gradients", _count),
        ("projections", _count),
        ("history_metric", _shared_text),  # what `history_error` holds: "rse" or "residual_norm"
        ("history_iterations", pa.list_(_count)),
        ("history_cpu_seconds", pa.list_(pa.float32())),
        ("history_error", pa.list_(_real)),
        # Where, and with which code.
        ("fingerprint", _text),  # equal for rows that hold the same computation
        ("numerics_digest", _shared_text),
        ("code_digest", _shared_text),
        ("code_archive", _shared_text),
        ("host", _shared_text),
        ("processor", _shared_text),
        ("versions", _shared_text),  # JSON
        ("wall_seconds", _real),
        ("finished_at", _time),
        # What not every row has.
        ("history_residuals", pa.list_(_count)),
        ("history_gradients", pa.list_(_count)),
        ("metrics", pa.map_(_text, _real)),  # the problem's own, by name
        ("history_metrics", pa.map_(_text, pa.list_(_real))),
        ("inputs", _shared_text),  # JSON: the user's files that the trial was seen to read, with digests
    ]
)

# Text is stored as it is, and any other type as JSON.
OPTIONAL = pa.schema(
    [
        ("witness", _long_text),  # JSON: what the user's problem computed at a few points
        ("run", _shared_text),  # equal for the rows that one run has computed
        ("build_seconds", _real),
        ("solve_seconds", _real),
        ("formulas", _shared_text),  # JSON: the formulas behind the numbers in `parameters`
        ("blas", _shared_text),  # the kernels with which NumPy and SciPy round
    ]
)

TRIALS = pa.schema([*_FIXED, *OPTIONAL])  # as the package reads and writes them
REQUIRED = frozenset(TRIALS.names[: TRIALS.names.index("finished_at") + 1])  # in every format
SHARED = [field.name for field in _FIXED if field.type == _shared_text]
HISTORIES = [name for name in TRIALS.names if name.startswith("history_") and name != "history_metric"]
REQUEST = ("experiment", "parameters", "tuned", "formulas")  # they say all that a row was asked to do

# `outdated` is the `finished_at` of a row that counts no more, as what it computed has changed.
PLAN = pa.schema([("trial_id", _text), ("experiment", _text), ("outdated", _time)])

_EXTRAS = pa.field("extras", pa.map_(_text, _text))
_JSON_OF_NUMBERS = ("parameters", "tuned", "witness")
_BATCH = 1024  # rows that become Python's objects at a time


def upgraded(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Give a table the columns of `schema`. Those that its format lacked are null."""
    present = set(table.column_names)
    columns = [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, schema=schema) if columns else table


def as_records(rows: pa.Table) -> Iterator[dict[str, Any]]:
    """Yield the rows as dicts. Unlike `to_pylist`, it makes one object of each shared text."""
    shared = {}
    for position, field in enumerate(rows.schema):
        if field.type == _shared_text:
            coded = rows[position].combine_chunks()
            shared[field.name] = [*coded.dictionary.to_pylist(), None]
            rows = rows.set_column(position, field.name, coded.indices.fill_null(-1))
    for batch in rows.to_batches(_BATCH):
        for row in batch.to_pylist():
            for name, texts in shared.items():
                row[name] = texts[row[name]]
            yield row


def to_stored(trials: pa.Table) -> pa.Table:
    """Give rows of `TRIALS` the columns and types that a file has."""
    trials = with_strict_json(trials)
    extras = [
        [
            (name, value if isinstance(value, str) else json.dumps(value))
            for name, value in row.items()
            if value is not None
        ]
        for row in as_records(trials.select(OPTIONAL.names))
    ]
    columns = {}
    for name in _FIXED.names:
        if name == "inputs":  # it can name thousands of files, so other programs should hold it once too
            columns[name] = _without_unused_values(trials[name])
        elif name in SHARED:
            columns[name] = trials[name].cast(_text)
        else:
            columns[name] = trials[name]
    columns[_EXTRAS.name] = pa.array(extras, _EXTRAS.type)
    return pa.table(columns)


def stored_names(columns: Sequence[str]) -> list[str]:
    """Name the columns of a file that hold these of `TRIALS`."""
    return list(dict.fromkeys(_EXTRAS.name if name in OPTIONAL.names else name for name in columns))


def from_stored(stored: pa.Table, columns: Sequence[str], version: int) -> pa.Table:
    """Take these columns of `TRIALS` from a file of the format `version`."""
    if _EXTRAS.name in stored.column_names:
        for field in OPTIONAL:
            if field.name in columns:
                stored = stored.append_column(field, _from_extras(stored[_EXTRAS.name], field))
    trials = upgraded(stored, pa.schema(map(TRIALS.field, columns)))
    return _with_json(trials, from_strict) if version == FORMAT else trials


def with_strict_json(trials: pa.Table) -> pa.Table:
    """Spell infinity as the files do."""
    return _with_json(trials, to_strict)


def _with_json(trials: pa.Table, respell: Callable[[str], str]) -> pa.Table:
    def respelled(texts: pa.Array) -> pa.Array:
        if pa.types.is_dictionary(texts.type):
            return pa.DictionaryArray.from_arrays(texts.indices, respelled(texts.dictionary))
        if not pc.any(pc.match_substring_regex(texts, HAS_A_WORD)).as_py():
            return texts
        return pa.array([text and respell(text) for text in texts.to_pylist()], texts.type)

    for position, field in enumerate(trials.schema):
        if field.name in _JSON_OF_NUMBERS:
            chunks = [respelled(chunk) for chunk in trials[position].chunks]
            trials = trials.set_column(position, field, pa.chunked_array(chunks, field.type))
    return trials


def _from_extras(extras: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    texts = pc.map_lookup(extras, field.name, "first")
    if pa.types.is_nested(field.type):
        return pa.chunked_array([[text and json.loads(text) for text in texts.to_pylist()]], field.type)
    if field.type == _shared_text:
        texts = texts.dictionary_encode()
    return texts.cast(field.type)


def _without_unused_values(shared: pa.ChunkedArray) -> pa.Array:
    """Drop the values of rows that have been filtered out, which Parquet would store all the same."""
    whole = shared.combine_chunks()
    used = whole.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, whole.dictionary.take(used.dictionary).cast(_text))
