"""A trial's identity and seeds, running one, what is left to run, and tuning.

Workers import this package, so it does without the driver's libraries: pydantic, pyarrow and YAML.
"""

from .execute import build_instance, run_trial
from .identity import Trial
from .record import Record, failed_record
from .rerun import replay
from .resume import RESUME_COLUMNS, Backlog, find_backlog
from .tuner import Tuner

__all__ = [
    "RESUME_COLUMNS", "Backlog", "Record", "Trial", "Tuner",
    "build_instance", "failed_record", "find_backlog", "replay", "run_trial",
]  # fmt: skip
