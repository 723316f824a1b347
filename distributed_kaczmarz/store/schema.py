"""Define the columns that every results folder has, and convert rows between memory and the files.

In memory, a table of rows has the schema `TRIALS`. docs/results.md gives the meaning of each column. A file
differs from that in four ways:

- The `OPTIONAL` columns are entries of one map, `extras`. pandas, Polars and DuckDB need all the files of a
  folder to have the same columns, and the map lets the set grow all the same. So to add a column, list it in
  `OPTIONAL`. That needs no new format and rewrites no file: earlier rows have null in it, and earlier
  releases skip it.
- Texts that many rows share are dictionary-encoded in memory, but are plain strings to a reader of the file.
- Infinity and NaN in JSON are written so that any parser accepts them (see `strict_json.py`).
- It also has columns that depend on the job (see `job_columns.py`).
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .strict_json import NEEDS_TRANSLATION, from_strict, to_strict

FORMAT = 4  # the version of the format that this release writes
FORMAT_KEY = b"distributed_kaczmarz_format"  # its key in the metadata of each Parquet file

# One row as Python's objects, by column. It has whichever columns were read, so its keys are not fixed.
Row = dict[str, Any]

_TEXT = pa.string()
_LONG_TEXT = pa.large_string()  # a column of `_TEXT` cannot exceed 2 GiB
_REPEATED_TEXT = pa.dictionary(pa.int32(), _LONG_TEXT)  # many rows share a value, which memory holds once
_INTEGER = pa.int64()
_REAL = pa.float64()
_TIME = pa.timestamp("us", tz="UTC")

_FIXED = pa.schema(
    [
        # What was asked for.
        ("trial_id", _TEXT),
        ("experiment", _REPEATED_TEXT),
        ("problem", _REPEATED_TEXT),
        ("m", _INTEGER),
        ("n", _INTEGER),
        ("constraints", _REPEATED_TEXT),
        ("method", _REPEATED_TEXT),
        ("repeat", _INTEGER),  # negative for a pilot run
        ("parameters", _REPEATED_TEXT),  # JSON: problem, constraints, method and stop
        ("tuned", _REPEATED_TEXT),  # JSON: the method's `best_of` requests, if it has any
        ("seed", _INTEGER),
        ("instance_seed", _INTEGER),
        # What came of it.
        ("status", _REPEATED_TEXT),
        ("message", _REPEATED_TEXT),
        ("traceback", _REPEATED_TEXT),
        ("iterations", _INTEGER),
        ("cpu_seconds", _REAL),
        ("rse", _REAL),  # the relative squared error
        ("residual_norm", _REAL),
        ("violation", _REAL),
        ("x_digest", _TEXT),
        ("residuals", _INTEGER),  # this and the next two count evaluations
        ("gradients", _INTEGER),
        ("projections", _INTEGER),
        ("history_metric", _REPEATED_TEXT),  # what `history_error` holds: "rse" or "residual_norm"
        ("history_iterations", pa.list_(_INTEGER)),
        ("history_cpu_seconds", pa.list_(pa.float32())),
        ("history_error", pa.list_(_REAL)),
        # Where, and with which code.
        ("fingerprint", _TEXT),  # equal for rows that hold the same computation
        ("numerics_digest", _REPEATED_TEXT),
        ("code_digest", _REPEATED_TEXT),
        ("code_archive", _REPEATED_TEXT),  # the name of a list in `code/lists/`
        ("host", _REPEATED_TEXT),
        ("processor", _REPEATED_TEXT),
        ("versions", _REPEATED_TEXT),  # JSON
        ("wall_seconds", _REAL),
        ("finished_at", _TIME),
        # What not every row has.
        ("history_residuals", pa.list_(_INTEGER)),
        ("history_gradients", pa.list_(_INTEGER)),
        ("history_projections", pa.list_(_INTEGER)),
        ("history_residual_norm", pa.list_(_REAL)),  # this and the next: what the stop rule tests
        ("history_max_residual", pa.list_(_REAL)),
        ("history_violation", pa.list_(_REAL)),
        ("metrics", pa.map_(_TEXT, _REAL)),  # the problem's own, by name
        ("history_metrics", pa.map_(_TEXT, pa.list_(_REAL))),
        ("inputs", _REPEATED_TEXT),  # JSON: the user's files that the trial was seen to read, with digests
    ]
)

# In a file these are entries of `extras`: a text as it is, and any other value as JSON.
OPTIONAL = pa.schema(
    [
        ("witness", _LONG_TEXT),  # JSON: what the user's problem computed at a few points
        ("run", _REPEATED_TEXT),  # equal for the rows that one run has computed
        ("build_seconds", _REAL),
        ("solve_seconds", _REAL),
        ("formulas", _REPEATED_TEXT),  # JSON: the formulas behind the numbers in `parameters`
        ("iteration_kind", _REPEATED_TEXT),  # what a built-in method declares one iteration to be
        ("blas", _REPEATED_TEXT),  # the BLAS kernels, on which NumPy's and SciPy's rounding depends
    ]
)

TRIALS = pa.schema([*_FIXED, *OPTIONAL])

# Every format has the columns up to `finished_at`. A file that lacks one does not hold trials.
REQUIRED_COLUMNS = frozenset(TRIALS.names[: TRIALS.names.index("finished_at") + 1])
DICTIONARY_COLUMNS = [field.name for field in _FIXED if field.type == _REPEATED_TEXT]
HISTORY_COLUMNS = [name for name in TRIALS.names if name.startswith("history_") and name != "history_metric"]
REQUEST_COLUMNS = ("experiment", "parameters", "tuned", "formulas")  # all that a trial was asked to do

# The schema of `plan.parquet`, which has a row for each trial of the job.
PLAN = pa.schema(
    [
        ("trial_id", _TEXT),
        ("experiment", _TEXT),
        ("outdated", _TIME),  # the `finished_at` of a row that counts no more, as its computation has changed
    ]
)

_EXTRAS = pa.field("extras", pa.map_(_TEXT, _TEXT))
_NUMERIC_JSON_COLUMNS = ("parameters", "tuned", "witness")  # their JSON may have Infinity or NaN
_ROWS_PER_BATCH = 1024  # that are converted to Python's objects at a time


def conform_to_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Give a table just the columns of `schema`. Those that it lacks, as in an earlier format, are null."""
    if not schema.names:  # a table that is made from no columns would lose its number of rows
        return table
    present = set(table.column_names)
    columns = []
    for field in schema:
        if field.name in present:
            columns.append(table[field.name])
        else:
            columns.append(pa.nulls(len(table), field.type))
    return pa.table(columns, schema=schema)


def as_records(rows: pa.Table) -> Iterator[Row]:
    """Yield the rows as dicts. Unlike `to_pylist`, make only one Python string for each repeated text."""
    # Each dictionary-encoded column is replaced by its codes, which are looked up after the conversion.
    texts_by_column = {}
    for position, field in enumerate(rows.schema):
        if field.type == _REPEATED_TEXT:
            encoded = rows[position].combine_chunks()
            texts_by_column[field.name] = [*encoded.dictionary.to_pylist(), None]
            codes = encoded.indices.fill_null(-1)  # -1 picks the None at the end
            rows = rows.set_column(position, field.name, codes)

    for batch in rows.to_batches(_ROWS_PER_BATCH):
        for row in batch.to_pylist():
            for name, texts in texts_by_column.items():
                row[name] = texts[row[name]]
            yield row


def to_stored(trials: pa.Table) -> pa.Table:
    """Convert rows of `TRIALS` to the fixed columns of a file."""
    trials = with_strict_json(trials)
    columns = {}
    for name in _FIXED.names:
        if name == "inputs":
            # One value can name thousands of files. It stays encoded, so other programs hold it once too.
            columns[name] = _compact_dictionary(trials[name])
        elif name in DICTIONARY_COLUMNS:
            columns[name] = trials[name].cast(_TEXT)
        else:
            columns[name] = trials[name]
    extras = [_to_extras(row) for row in as_records(trials.select(OPTIONAL.names))]
    columns[_EXTRAS.name] = pa.array(extras, _EXTRAS.type)
    return pa.table(columns)


def stored_names(columns: Sequence[str]) -> list[str]:
    """Name the columns of a file that hold these columns of `TRIALS`."""
    names = [_EXTRAS.name if name in OPTIONAL.names else name for name in columns]
    return list(dict.fromkeys(names))


def from_stored(stored: pa.Table, columns: Sequence[str], version: int) -> pa.Table:
    """Extract these columns of `TRIALS` from what was read from a file of the format `version`."""
    if _EXTRAS.name in stored.column_names:
        for field in OPTIONAL:
            if field.name in columns:
                stored = stored.append_column(field, _from_extras(stored[_EXTRAS.name], field))
    schema = pa.schema([TRIALS.field(name) for name in columns])
    trials = conform_to_schema(stored, schema)
    if version != FORMAT:  # the earlier formats hold Python's JSON
        return trials
    return _translate_json_columns(trials, from_strict)


def with_strict_json(trials: pa.Table) -> pa.Table:
    """Return the rows with Infinity and NaN in their JSON written as in the files."""
    return _translate_json_columns(trials, to_strict)


def _translate_json_columns(trials: pa.Table, translate: Callable[[str], str]) -> pa.Table:
    """Apply `translate` to the JSON of those columns that may hold a non-finite number."""
    for position, field in enumerate(trials.schema):
        if field.name in _NUMERIC_JSON_COLUMNS:
            chunks = [_translate_texts(chunk, translate) for chunk in trials[position].chunks]
            trials = trials.set_column(position, field, pa.chunked_array(chunks, field.type))
    return trials


def _translate_texts(texts: pa.Array, translate: Callable[[str], str]) -> pa.Array:
    """Apply `translate` to each text of an array, which may be dictionary-encoded."""
    if pa.types.is_dictionary(texts.type):
        dictionary = _translate_texts(texts.dictionary, translate)
        return pa.DictionaryArray.from_arrays(texts.indices, dictionary)

    # Most arrays need no change, and Arrow can tell that without making Python's strings.
    needs_translation = pc.match_substring_regex(texts, NEEDS_TRANSLATION)
    if not pc.any(needs_translation).as_py():
        return texts
    translated = [None if text is None else translate(text) for text in texts.to_pylist()]
    return pa.array(translated, texts.type)


def _to_extras(optional_values: Row) -> list[tuple[str, str]]:
    """Return the entries of one row's `extras`. A null has no entry."""
    entries = []
    for name, value in optional_values.items():
        if isinstance(value, str):
            entries.append((name, value))
        elif value is not None:
            entries.append((name, json.dumps(value)))
    return entries


def _from_extras(extras: pa.ChunkedArray, field: pa.Field) -> pa.ChunkedArray:
    """Extract one optional column from the column `extras`."""
    texts = pc.map_lookup(extras, field.name, "first")
    if pa.types.is_nested(field.type):
        values = [json.loads(text) if text else None for text in texts.to_pylist()]
        return pa.chunked_array([values], field.type)
    if field.type == _REPEATED_TEXT:
        texts = texts.dictionary_encode()
    return texts.cast(field.type)


def _compact_dictionary(column: pa.ChunkedArray) -> pa.Array:
    """Drop the values that no row uses from a dictionary. Parquet would store them all the same."""
    encoded = column.combine_chunks()
    recoded = encoded.indices.dictionary_encode()  # its dictionary lists the old codes that are in use
    used_values = encoded.dictionary.take(recoded.dictionary)
    return pa.DictionaryArray.from_arrays(recoded.indices, used_values.cast(_TEXT))
