"""A stored row as a trial that any executor can run again, and how the two outcomes are compared."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..status import Status
from ..usercode import digest
from .execute import stop_to_repeat
from .identity import Cell, Part, Trial, canonical_json
from .revisions import built_in

# The first three say where the solve ended. One that the clock ended may have done work beyond that.
_COMPARED = ("status", "iterations", "x_digest", "rse", "residual_norm", "violation")
_COUNTS = ("residuals", "gradients", "projections")
RERUN_COLUMNS = (
    "trial_id", "experiment", "repeat", "parameters", "seed", "instance_seed", "fingerprint", "code_archive",
    "problem", "constraints", "method", "numerics_digest", "versions", "processor", "inputs", "finished_at",
    *_COMPARED, *_COUNTS,
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Rerun(Trial):
    """It has the row's id and seeds, where a job's trial works them out."""

    stored_id: str
    stored_seeds: tuple[int, int]

    @classmethod
    def of(cls, row: Mapping[str, Any], memory: int, keep_x: bool) -> "Rerun":
        given, archive = json.loads(row["parameters"]), row["code_archive"] or ""
        problem, constraints, method = (Part(canonical_json(given[role]), archive) for role in built_in())
        stop, start = canonical_json(stop_to_repeat(row)), given.get("start")
        cell = Cell(
            row["experiment"], 0, problem, constraints, method, stop, memory, archive,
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


def differences(row: Mapping[str, Any], again: Mapping[str, Any]) -> list[str]:
    """The columns in which a second outcome of the row's trial is not the same to the last bit."""
    names: tuple[str, ...] = (*_COMPARED, *_COUNTS)
    if row["status"] == Status.TIME_LIMIT:  # it was run to the same iteration, and not to the same time
        names = _COMPARED[again["status"] in (Status.MAX_ITER, Status.TIME_LIMIT) : 3]
    return [name for name in names if repr(row[name]) != repr(again[name])]  # NaN equals NaN
