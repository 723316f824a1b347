"""Turn a job, given as a YAML file or as a dict, into a checked list of trials.

`load.py` takes a job through these stages:

1. `document.py` (for a file) or `dict_jobs.py` (for a dict) makes a tree whose values know where they stand.
2. `outline.py` reads the job's keys, and gives each experiment its defaults.
3. `builders.py` finds the function behind each name, and `own_code.py` collects the user's code.
4. `grid.py` checks every parameter, evaluates the formulas, and expands the lists into trials.

`stored_job.py` and `kept.py` rebuild a job from a results folder instead.
"""

from .load import Job, bundled_jobs, load_job

__all__ = ["Job", "bundled_jobs", "load_job"]
