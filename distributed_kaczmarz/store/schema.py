"""The columns of a results folder.

pandas, polars and DuckDB need all the files of a folder to have the same columns. So the files' columns are
fixed, and the last, `extras`, is a map that holds the optional ones. To add a column, list it in `OPTIONAL`:
that needs no new format and rewrites no file. Earlier rows have null in it, and earlier releases skip it.
"""

import json
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

FORMAT = 4

_text, _count, _real = pa.string(), pa.int64(), pa.float64()
_time = pa.timestamp("us", tz="UTC")

_FIXED = pa.schema(
    [
        # What was asked for.
        ("trial_id", _text),
        ("experiment", _text),
        ("problem", _text),
        ("m", _count),
        ("n", _count),
        ("constraints", _text),
        ("kind", _text),
        ("k_c", _count),
        ("xi", _real),
        ("method", _text),
        ("beta", _count),
        ("step", _real),
        ("repeat", _count),
        ("parameters", _text),  # JSON: problem, constraints, method and stop, with defaults filled in
        ("tuned", _text),  # JSON: the method's `best_of` requests, if it has any
        ("seed", _count),
        ("instance_seed", _count),
        # What came of it.
        ("status", _text),
        ("message", _text),
        ("traceback", _text),
        ("iterations", _count),
        ("cpu_seconds", _real),
        ("rse", _real),
        ("residual_norm", _real),
        ("violation", _real),
        ("x_digest", _text),
        ("residuals", _count),
        ("gradients", _count),
        ("projections", _count),
        ("history_metric", _text),  # what `history_error` holds: "rse" or "residual_norm"
        ("history_iterations", pa.list_(_count)),
        ("history_cpu_seconds", pa.list_(pa.float32())),
        ("history_error", pa.list_(_real)),
        # Where, and with which code.
        ("fingerprint", _text),  # equal for rows that hold the same computation
        ("numerics_digest", _text),
        ("code_digest", _text),
        ("code_archive", _text),
        ("host", _text),
        ("processor", _text),
        ("versions", _text),  # JSON
        ("wall_seconds", _real),
        ("finished_at", _time),
        # What not every row has.
        ("history_residuals", pa.list_(_count)),
        ("history_gradients", pa.list_(_count)),
        ("metrics", pa.map_(_text, _real)),  # the problem's own, by name
        ("history_metrics", pa.map_(_text, pa.list_(_real))),
        ("inputs", _text),  # JSON: the user's files that the trial was seen to read, with their digests
    ]
)

# Text is stored as it is, and any other type as JSON.
OPTIONAL = pa.schema(
    [
        ("witness", _text),  # JSON: what the user's problem computed at a few points
        ("run", _text),  # equal for the rows that one run has computed
        ("build_seconds", _real),
        ("solve_seconds", _real),
        ("formulas", _text),  # JSON: the formulas behind the numbers in `parameters`
    ]
)

TRIALS = pa.schema([*_FIXED, *OPTIONAL])  # as the package reads and writes them
_EXTRAS = pa.field("extras", pa.map_(_text, _text))
FORMAT_KEY = b"distributed_kaczmarz_format"
REQUIRED = frozenset(
    TRIALS.names[: TRIALS.names.index("finished_at") + 1]
)  # without these it is no table of trials

# `outdated` is the `finished_at` of a row that counts no more, as what it computed has changed.
PLAN = pa.schema([("trial_id", _text), ("experiment", _text), ("outdated", _time)])


def upgraded(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` with the columns of `schema`. Those that its format lacked are null."""
    present = set(table.column_names)
    columns = [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, schema=schema) if columns else table


def to_stored(trials: pa.Table) -> pa.Table:
    """With the columns that a file has."""
    extras: list[list[tuple[str, str]]] = [[] for _ in range(len(trials))]
    for field in OPTIONAL:
        for entries, value in zip(extras, upgraded(trials, pa.schema([field]))[0].to_pylist(), strict=True):
            if value is not None:
                entries.append((field.name, value if field.type == _text else json.dumps(value)))
    stored = upgraded(trials, _FIXED).append_column(_EXTRAS, pa.array(extras, _EXTRAS.type))
    return stamped(stored)


def stamped(table: pa.Table) -> pa.Table:
    """With the format among its metadata."""
    return table.replace_schema_metadata({FORMAT_KEY: str(FORMAT)})


def stored_names(columns: Sequence[str]) -> list[str]:
    """The columns of a file that hold these of `TRIALS`."""
    return list(dict.fromkeys(_EXTRAS.name if name in OPTIONAL.names else name for name in columns))


def from_stored(stored: pa.Table, columns: Sequence[str]) -> pa.Table:
    """These columns of `TRIALS`, from a file of any format."""
    for field in OPTIONAL if _EXTRAS.name in stored.column_names else ():
        if field.name in columns:
            values = pc.map_lookup(stored[_EXTRAS.name], field.name, "first")
            if pa.types.is_nested(field.type):
                values = pa.array([text and json.loads(text) for text in values.to_pylist()], field.type)
            stored = stored.append_column(field, values.cast(field.type))
    return upgraded(stored, pa.schema(map(TRIALS.field, columns)))
