"""Schedules trials: in this process, on a local Ray, or on a cluster.

`driver` takes a job from its folder's state to its report. It draws trials from an `agenda` into
a pool, `serial` or `ray.pool`. On Ray, `tasks` is the part that the workers run.
"""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["run"]


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    serial: bool = False,
    address: str | None = None,
    only: str | None = None,
) -> "pd.DataFrame":
    """Run the trials of `job` that `out` lacks, write the report, and return what `load_results` does.

    `job` is a file, the name of a bundled job, or a dict. `out` is a folder or an `s3://` location,
    by default `results/<job name>`. Trials run on a private Ray with `workers` processes (by default
    one for each core), or in this process if `serial`, or on the cluster at `address`. `only` names
    one experiment. A trial that raises becomes a row whose status is "error".
    """
    from ..job import load_job
    from .driver import run_job
    from .placement import Placement

    placement = Placement(workers, serial, address)
    return run_job(load_job(job), out, placement, only).results.trials
