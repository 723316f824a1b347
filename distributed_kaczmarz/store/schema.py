"""The columns of a results folder. A change here needs a new FORMAT, and a step in `upgraded`."""

import pyarrow as pa

FORMAT = 2

_text, _count, _real = pa.string(), pa.int64(), pa.float64()
_time = pa.timestamp("us", tz="UTC")

TRIALS = pa.schema(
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
        # Since format 2.
        ("history_residuals", pa.list_(_count)),
        ("history_gradients", pa.list_(_count)),
        ("metrics", pa.map_(_text, _real)),  # the problem's own, by name
        ("history_metrics", pa.map_(_text, pa.list_(_real))),
        ("inputs", _text),  # JSON: the user's files that the trial was seen to read, with their digests
    ],
    metadata={"distributed_kaczmarz_format": str(FORMAT)},
)

# `outdated` is the `finished_at` of a row that counts no more, as a file that it read has changed.
PLAN = pa.schema([("trial_id", _text), ("experiment", _text), ("outdated", _time)])

COLUMNS = {1: TRIALS.names[: TRIALS.names.index("finished_at") + 1], 2: TRIALS.names}  # of each format


def upgraded(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` with the columns of `schema`. Those that its format lacked are null."""
    present = set(table.column_names)
    columns = [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.table(columns, schema=schema) if columns else table
