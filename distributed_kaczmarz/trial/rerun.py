"""A stored row as a trial that any executor can run again, and how the two outcomes are compared."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..status import Status
from ..usercode import Code, digest
from . import witness
from .execute import run_trial
from .identity import Cell, Part, Trial, canonical_json
from .record import Record
from .revisions import numerics_now

_END = ("status", "iterations", "x_digest")
_ERRORS = ("rse", "residual_norm", "violation")
_COUNTS = ("residuals", "gradients", "projections")
_MEASURES = (*_ERRORS, *_COUNTS)
RERUN_COLUMNS = (
    "trial_id", "experiment", "repeat", "parameters", "seed", "instance_seed", "fingerprint", "code_archive",
    "code_digest", "problem", "constraints", "method", "m", "n", "numerics_digest", "versions", "processor",
    "blas", "inputs", "finished_at", "message", "metrics", *_END, *_MEASURES,
)  # fmt: skip
COURSE_COLUMNS = ("history_iterations", "history_error")
_COURSE_POINTS = 10
_COURSE_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class Rerun(Trial):
    """It has the row's id and seeds, where a job's trial works them out."""

    stored_id: str
    stored_seeds: tuple[int, int]
    # If there are any, nothing is solved, and the record has `witnesses`: one at each of these ends.
    stored_ends: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def of(cls, row: Mapping[str, Any], memory: int, keep_x: bool) -> "Rerun":
        given = json.loads(row["parameters"])
        code = row["code_digest"] or ""
        problem = Part(json.dumps(given["problem"]), code)
        constraints = Part(json.dumps(given["constraints"]), code)
        method = Part(json.dumps(given["method"]), code)
        stop, start = canonical_json(_stop_to_repeat(row)), given.get("start")
        cell = Cell(
            row["experiment"], 0, problem, constraints, method, stop, memory,
            row["fingerprint"].partition(":")[0], canonical_json(start) if start else "", keep_x=keep_x,
        )  # fmt: skip
        return cls(cell, row["repeat"], row["trial_id"], (row["instance_seed"], row["seed"]))

    @property
    def trial_id(self) -> str:
        return self.stored_id

    @property
    def instance_seed(self) -> int:
        return self.stored_seeds[0]

    @property
    def seed(self) -> int:
        return self.stored_seeds[1]

    @property
    def instance_key(self) -> str:
        return digest(self.instance_seed, self.cell.problem, self.cell.constraints)

    @property
    def witness_at(self) -> tuple[tuple[float, ...], ...]:
        return self.stored_ends


def replay(row: Mapping[str, Any], code: Code | None) -> tuple[Record, np.ndarray | None]:
    """Rerun a stored row in this process, and give its record and x (None after an error)."""
    record = as_rerun(row, run_trial(Rerun.of(row, memory=0, keep_x=True), code))
    return record, record.pop("x", None)


def as_rerun(row: Mapping[str, Any], record: Record) -> Record:
    """The record of a `Rerun`, made fit to compare with the row."""
    if row["status"] == Status.TIME_LIMIT and record["status"] == Status.MAX_ITER:
        record = record | {"status": row["status"], "message": row["message"]}
    return record | {"numerics_digest": digest(*numerics_now(row["parameters"]))}


def differences(row: Mapping[str, Any], again: Mapping[str, Any]) -> list[str]:
    """Name the columns in which a second outcome of the row's trial is not the same to the last bit."""
    first = outcome_of(row)
    return _unequal(_END if row["status"] == Status.TIME_LIMIT else first, first, outcome_of(again))


def all_differences(row: Mapping[str, Any], again: Mapping[str, Any]) -> list[str]:
    """Compare all that tables and figures are drawn from, but for the times. The row needs its histories."""
    first = _figures_of(row)
    second = _figures_of(again)
    names = list(first | second)
    if row["history_residuals"] is None:  # format 1 had neither these nor metrics
        names = [name for name in first if name not in ("history_residuals", "history_gradients")]
    found = _unequal(names, first, second)
    if again["iterations"] is not None and not _times_fit(row):
        found.append("history_cpu_seconds")
    return found


def differences_beyond_rounding(row: Mapping[str, Any], again: Mapping[str, Any]) -> list[str]:
    """Compare as `differences` does, or where libraries may round differently, as `start_alike` does."""
    if witness.same_platform(row, again):
        return differences(row, again)
    return [] if start_alike(row, again) else ["history_error"]


def start_alike(row: Mapping[str, Any], again: Mapping[str, Any]) -> bool:
    """Return True if two solves begin the same but for round-off. Both need COURSE_COLUMNS.

    Iterations magnify round-off, so the end says nothing.
    """
    if any(each[name] is None for each in (row, again) for name in COURSE_COLUMNS):
        return False
    ours, theirs = (
        dict(zip(*(each[name] for name in COURSE_COLUMNS), strict=False)) for each in (row, again)
    )
    shared = sorted(ours.keys() & theirs.keys())[:_COURSE_POINTS]
    return not witness.differ([ours[i] for i in shared], [theirs[i] for i in shared], _COURSE_ROUNDING)


def outcome_of(row: Mapping[str, Any]) -> dict[str, Any]:
    metrics = {f"metrics.{name}": float(value) for name, value in dict(row["metrics"] or ()).items()}
    return {name: row[name] for name in (*_END, *_MEASURES)} | metrics


def _figures_of(row: Mapping[str, Any]) -> dict[str, Any]:
    curves = {name: row[name] for name in (*COURSE_COLUMNS, "history_residuals", "history_gradients")}
    curves |= {f"history_metrics.{name}": curve for name, curve in dict(row["history_metrics"] or ()).items()}
    figures = outcome_of(row) | {name: row[name] for name in ("m", "n", "history_metric")} | curves
    if row["status"] == Status.TIME_LIMIT:  # the solve may have worked beyond its last iteration
        figures |= dict.fromkeys(_COUNTS)
        figures |= {name: (curves[name] or [])[:-1] for name in ("history_residuals", "history_gradients")}
    return figures


def _times_fit(row: Mapping[str, Any]) -> bool:
    """Times cannot be repeated. But there must be one for each point, and they must rise to the total."""
    times = row["history_cpu_seconds"] or []
    if len(times) != len(row["history_iterations"] or ()):
        return False
    return not times or (times == sorted(times) and times[-1] == np.float32(row["cpu_seconds"]))


def _unequal(names: Iterable[str], first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    return [name for name in names if repr(first.get(name)) != repr(second.get(name))]  # NaN equals NaN


def _stop_to_repeat(row: Mapping[str, Any]) -> dict[str, Any]:
    """A stop rule that ends at the row's iteration, whatever the clock says this time."""
    stop: dict[str, Any] = json.loads(row["parameters"])["stop"]
    if row["iterations"] is None or stop["seconds"] is None:
        return stop
    limit = row["iterations"] + (row["status"] not in (Status.TIME_LIMIT, Status.MAX_ITER))
    return stop | {
        "seconds": None,
        "max_iter": limit if stop["max_iter"] is None else min(limit, stop["max_iter"]),
    }
