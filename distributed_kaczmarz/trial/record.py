"""A trial's row in the results: what was asked for, what came of it, and where it ran.

A worker builds the row as a plain dict, in those three steps, and returns it to the driver, which stores it.
`store/schema.py` gives the columns their types on disk, so a new column must be added there too.
"""

import json
import platform
import socket
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache, lru_cache
from hashlib import blake2b
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
from threadpoolctl import threadpool_info

from .. import __version__
from ..usercode.inputs import Inputs, merge_inputs
from .cell import Trial
from .part import MAX_CACHED_TEXTS, Part

if TYPE_CHECKING:
    from ..solver import Result

_MAX_TEXT_LENGTH = 20_000  # of a message or a traceback, in characters


class StoredRow(TypedDict, total=False):
    """A row of the results. One that is read from a folder has only the columns that were asked for."""

    # What was asked for. `cell.py` defines the ids and the seeds.
    trial_id: str
    fingerprint: str
    experiment: str
    problem: str  # the builder's name, as for the constraints and the method
    m: int | None  # the number of equations
    n: int | None  # the number of unknowns
    constraints: str | None
    method: str
    repeat: int  # negative for a pilot
    parameters: str  # JSON: see `part.parse_row_parameters`
    tuned: str | None  # JSON: the method's `best_of` requests
    formulas: str | None  # JSON: the formulas behind the numbers in `parameters`
    seed: int
    instance_seed: int

    # What came of it. If the solve gave no result, all are None from `iterations` on.
    status: str | None  # a `Status`. It is None only in a record that holds `witnesses`
    message: str
    traceback: str | None
    iterations: int | None
    cpu_seconds: float | None
    rse: float | None  # the relative squared error, if the solution is known
    residual_norm: float | None
    violation: float | None  # the largest distance from x to a constraint set
    residuals: int | None  # how many were evaluated, as for the gradients and the projections
    gradients: int | None
    projections: int | None
    x_digest: str | None
    metrics: dict[str, float] | None  # the problem's own, by name. Arrow reads them as a list of pairs
    history_metric: str | None  # what `history_error` holds: "rse" or "residual_norm"
    history_iterations: list[int] | None  # the iterations at which the other histories were sampled
    history_cpu_seconds: list[float] | None
    history_error: list[float] | None
    history_residuals: list[int] | None
    history_gradients: list[int] | None
    history_projections: list[int] | None
    history_residual_norm: list[float] | None  # if it stops on ‖f‖, and that is not `history_error` already
    history_max_residual: list[float] | None  # if it stops on `tol`
    history_violation: list[float] | None  # if it has sets. These three are NaN where they were not taken
    history_metrics: dict[str, list[float]] | None

    # What it depends on. All but the first are None unless it uses the user's code or files.
    numerics_digest: str  # of this package's raised revisions
    code_digest: str | None
    code_archive: str | None  # names the list of the user's code that the results folder keeps
    inputs: str | None  # JSON: the files that it was seen to use, each with its state
    witness: str | None  # JSON: see `witness.py`
    iteration_kind: str | None  # "single row" or "own", and None for a method of the user's
    build_seconds: float | None  # wall time without compiling, as is `solve_seconds`
    solve_seconds: float | None

    # Where and when it ran.
    run: str | None  # equal for the rows that one run of the job has computed
    host: str | None
    processor: str | None
    blas: str | None  # the kernels with which NumPy and SciPy round
    versions: str  # JSON: those of this package, Python and the numerical libraries
    wall_seconds: float | None
    finished_at: datetime


class TrialRecord(StoredRow, total=False):
    """What running a trial returns: its row, and at most one of two extras that are not columns."""

    x: np.ndarray  # the final x, if the cell has `keep_x`
    witnesses: list[str]  # one for each of `Trial.witness_ends`, in which case nothing was solved


Record = dict[str, Any]  # a row, for code that picks its columns by names that it computes


def new_record(trial: Trial) -> TrialRecord:
    """Return a record with the columns that are known before the trial runs."""
    cell = trial.cell
    # A builder of the user's may mean anything by "m" and "n", so its sizes wait until it has run.
    sizes = {} if cell.problem.is_own else cell.problem.parameters
    return {
        "trial_id": trial.trial_id,
        "experiment": cell.experiment,
        "problem": cell.problem.name,
        "m": sizes.get("m"),
        "n": sizes.get("n"),
        "constraints": cell.constraints.name or None,
        "method": cell.method.name,
        "repeat": trial.repeat,
        "parameters": trial.parameters,
        "tuned": cell.method.tuned or None,
        "seed": trial.seed,
        "instance_seed": trial.instance_seed,
        "fingerprint": trial.fingerprint,
        "numerics_digest": cell.numerics_digest,
        "code_digest": cell.code_digest,
        "formulas": cell.formulas or None,
        "iteration_kind": _iteration_kind(cell.method),
        "code_archive": None,
        "inputs": None,
        "witness": None,
        "run": None,
        "build_seconds": None,
        "solve_seconds": None,
    }


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _iteration_kind(method: Part) -> str | None:
    """Return what a built-in method declares one iteration to be, or None for the user's own."""
    from ..methods.catalogue import iteration_kind  # here, as it loads numba

    return iteration_kind(method.name, method.parameters)


def requested_columns(trial: Trial) -> Record:
    """Return the columns of `new_record`, for a caller that picks among them by name."""
    return dict(new_record(trial))


def result_columns(result: "Result") -> TrialRecord:
    """Return the columns that describe a finished solve."""
    history = result.history
    metric_histories = {name: values.tolist() for name, values in history.metrics.items()}
    return {
        "status": str(result.status),
        "message": result.message,
        "traceback": None,
        "iterations": result.iterations,
        "cpu_seconds": result.cpu_seconds,
        "rse": result.rse,
        "residual_norm": result.residual_norm,
        "violation": result.violation,
        "residuals": result.residual_count,
        "gradients": result.gradient_count,
        "projections": result.projection_count,
        "x_digest": blake2b(result.x.tobytes(), digest_size=16).hexdigest(),
        "history_metric": history.metric,
        "history_iterations": history.iterations.tolist(),
        "history_cpu_seconds": history.cpu_seconds.tolist(),
        "history_error": history.error.tolist(),
        "history_residuals": history.residual_count.tolist(),
        "history_gradients": history.gradient_count.tolist(),
        "history_projections": history.projection_count.tolist(),
        "history_residual_norm": _as_list(history.residual_norm) if history.metric == "rse" else None,
        "history_max_residual": _as_list(history.max_residual),
        "history_violation": _as_list(history.violation),
        "metrics": result.metrics or None,
        "history_metrics": metric_histories or None,
    }


def _as_list(values: np.ndarray | None) -> list[float] | None:
    return None if values is None else values.tolist()


def failure_columns(status: str, message: str, traceback: str) -> TrialRecord:
    """Return the same columns as `result_columns`, for a trial that gave no result."""
    return {
        "status": str(status),
        "message": _make_storable(message),
        "traceback": _make_storable(traceback) or None,
        "iterations": None,
        "cpu_seconds": None,
        "rse": None,
        "residual_norm": None,
        "violation": None,
        "residuals": None,
        "gradients": None,
        "projections": None,
        "x_digest": None,
        "history_metric": None,
        "history_iterations": None,
        "history_cpu_seconds": None,
        "history_error": None,
        "history_residuals": None,
        "history_gradients": None,
        "history_projections": None,
        "history_residual_norm": None,
        "history_max_residual": None,
        "history_violation": None,
        "metrics": None,
        "history_metrics": None,
    }


def provenance_columns(wall_seconds: float | None) -> TrialRecord:
    """Return the columns that say that a trial has just finished on this machine."""
    return _machine_columns() | {"wall_seconds": wall_seconds, "finished_at": datetime.now(UTC)}


def failed_record(trial: Trial, status: str, message: str, traceback: str = "") -> TrialRecord:
    """Return the record of a trial that never returned one. Where it ran is unknown, and is left empty."""
    record = new_record(trial)
    record |= failure_columns(status, message, traceback)
    record |= provenance_columns(wall_seconds=None)
    record |= {"host": None, "processor": None, "blas": None}
    return record


def parse_inputs(row: StoredRow) -> Inputs:
    """Return the files that a trial was seen to use, each with its state."""
    text = row["inputs"]
    return json.loads(text) if text else {}


def with_inputs(record: TrialRecord, earlier_inputs: Inputs) -> TrialRecord:
    """Return a record with more `inputs`, which were used before its own, as by a shared instance."""
    inputs = merge_inputs(earlier_inputs, parse_inputs(record))
    return record | {"inputs": json.dumps(inputs, sort_keys=True)}


def _make_storable(text: str) -> str:
    """Cut the middle out of a long text, and escape the lone surrogates that UTF-8 cannot encode."""
    if len(text) > _MAX_TEXT_LENGTH:
        half = _MAX_TEXT_LENGTH // 2
        text = f"{text[:half]}\n[...]\n{text[-half:]}"
    return text.encode(errors="backslashreplace").decode()


@cache
def _machine_columns() -> TrialRecord:
    versions = {"distributed_kaczmarz": __version__, "python": platform.python_version()}
    for library in ("numpy", "scipy", "numba", "llvmlite"):
        versions[library] = metadata.version(library)
    return {
        "host": socket.gethostname(),
        "processor": _processor_name(),
        "blas": _blas_kernels(),
        "versions": json.dumps(versions),
    }


def _blas_kernels() -> str | None:
    """Name the kernels that BLAS has chosen for this processor, such as "openblas Haswell"."""
    kernels = set()
    for library in threadpool_info():
        if library["user_api"] == "blas":
            kernels.add(f"{library['internal_api']} {library.get('architecture', '')}".strip())
    return ", ".join(sorted(kernels)) or None


def _processor_name() -> str:
    """Return the model name that Linux reports, or else the name that LLVM has for the processor."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    from llvmlite.binding import get_host_cpu_name

    name = f"{platform.machine()} {get_host_cpu_name()}"
    if platform.system() == "Darwin" and "apple" not in name:
        return f"{name} (macOS)"
    return name
