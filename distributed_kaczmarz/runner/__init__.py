"""Schedules trials: in this process, on a local Ray, or on a cluster.

`driver` takes a job from what is `stored` to its report. In each of its `passes`, a `scheduler` feeds trials
from a `queue` to one of the `executors`, which `placement` picks. `ray` starts or joins a Ray, and `worker`
solves the trials. `reruns` runs stored rows again.
"""

import os
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["run"]

_ONE_AT_A_TIME = threading.RLock()  # a process has one working directory, one set of modules and one Ray


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    serial: bool = False,
    address: str | None = None,
    only: str | None = None,
    check: bool = True,
) -> "pd.DataFrame":
    """Run the trials of a job that its folder lacks, write the report, and return what `load_results` does.

    job: a YAML file, the name of a bundled job, or a dict with the same keys. Every list in it is an axis.
        A dict may hold your own functions and objects, such as `dk.NSKM(beta=5)`.
    out: a folder or an `s3://` location. The default is `results/<job name>`.
    workers: how many trials run at once, on a private Ray. The default is one for each core.
    serial: run in this process instead, as a debugger needs.
    address: run on the Ray cluster at "HOST:PORT" instead, or with "auto" on this machine's cluster.
    only: the name of the one experiment to run.
    check: whether to run your own code to see that it still computes what is stored. Without that, stored
        rows are trusted if their code and files are unchanged.

    A trial that raises becomes a row whose status is "error". Runs in several threads take turns.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nskm"], "stop": {"rse": 1e-4}}
    >>> dk.run(job, "results/mine", serial=True)[["m", "status"]]
        m     status
    0  10  converged
    1  20  converged
    """
    from ..analysis.loading import load_trials
    from ..job import load_job
    from .driver import run_job
    from .placement import Placement, Wishes
    from .progress import say

    wishes = Wishes(Placement(workers, serial, address), only, check, in_a_script=True)
    with _ONE_AT_A_TIME:
        results = run_job(load_job(job), out, wishes).results
        if results.job.reference:
            from ..analysis.terminal import reference_warnings

            for line in reference_warnings(results):
                say(line)
        folder = results.folder
        del results  # so that the rows are not held twice
        return load_trials(folder)  # within the turn, or the next run could change the folder first
