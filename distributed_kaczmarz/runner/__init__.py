"""Run a job's trials: in this process, on a Ray of its own on this machine, or on a cluster.

Each module uses only those below it:

    forecast     what a run would do, for a dry run
    driver       one whole run, from what the results folder holds to the report
    pieces       the trials that need one version of the user's code. Only a merged folder has several
    passes       one pass: run a backlog of trials, and save their rows as they come
    inventory    the rows that the folder holds, and which of them are current
    repeats      the trials of an experiment that repeats until it is decided
    reruns/      run stored rows again: to check that they still hold, for `kaczmarz verify`, or for their x
    placement    choose an executor from the user's options
    scheduler    feed an executor from the queue, and retry the trials whose process dies
    executors/   run trials in this process, in a child process, or on Ray
    queue        the trials that wait, grouped by instance
    ray/         start a Ray, attach to one, or submit a job to one
    worker/      what runs in the process that solves a trial
    interrupts   Ctrl-C and SIGTERM
    progress     messages and the progress bar
"""

import os
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["run"]

_RUN_LOCK = threading.RLock()  # a process has one working directory, one set of modules and one Ray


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
    """Run the trials of a job that its results folder lacks, write the report, and return the results.

    A trial that raises becomes a row whose status is "error". Calls from several threads take turns.

    Parameters
    ----------
    job : str, path or dict
        A YAML file, the name of a bundled job, or a dict with the same keys. Every list in it is an axis of
        the grid. A dict may hold your own functions and objects, such as `dk.NSKM(beta=5)`.
    out : str or path, optional
        The results folder, or an `s3://` location. The default is `results/<job name>`.
    workers : int, optional
        How many trials run at once, on a private Ray. The default is one for each core.
    serial : bool, default False
        Run the trials in this process instead, as a debugger needs.
    address : str, optional
        Run on the Ray cluster at "HOST:PORT" instead, or with "auto" on this machine's cluster.
    only : str, optional
        The name of the one experiment to run.
    check : bool, default True
        Whether to run your own code to see that it still computes what is stored. Without that, stored rows
        are trusted if their code and files are unchanged.

    Returns
    -------
    pandas.DataFrame
        A row for each trial, as `load_results` returns them.

    Raises
    ------
    InputError
        If the job or the results folder cannot be used, or if more than one of `workers`, `serial` and
        `address` is given.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nskm"], "stop": {"rse": 1e-4}}
    >>> dk.run(job, "results/mine", serial=True)[["m", "status"]]
        m     status
    0  10  converged
    1  20  converged
    """
    # Workers import this package too, and need none of these.
    from ..analysis.loading import load_trials
    from ..job import load_job
    from .driver import run_job
    from .placement import Placement, RunOptions
    from .progress import say

    options = RunOptions(Placement(workers, serial, address), only, check, called_from_python=True)
    with _RUN_LOCK:
        results = run_job(load_job(job), out, options).results
        if results.job.reference:
            from ..analysis.terminal import reference_warnings

            for line in reference_warnings(results):
                say(line)
        folder = results.folder
        del results  # so that the rows are not held twice
        return load_trials(folder)  # under the lock, or the next run could change the folder first
