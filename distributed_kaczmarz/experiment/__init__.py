"""The job file, its grid, a trial's identity and seeds, and running one trial.

A worker imports this package for every trial it runs, so what only the driver needs (pydantic,
pyarrow, YAML) is imported where it is used.
"""

from .code import Code
from .execute import build_instance, replay, run_trial
from .job import Job, bundled_jobs, load_job
from .record import failed_record
from .resume import SURVEY_COLUMNS, Survey, survey
from .trial import Trial
from .tuner import Tuner

__all__ = [
    "SURVEY_COLUMNS", "Code", "Job", "Survey", "Trial", "Tuner",
    "build_instance", "bundled_jobs", "failed_record", "load_job", "replay", "run_trial", "survey",
]  # fmt: skip
