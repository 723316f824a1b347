"""From a job file or a dict to a checked grid of trials."""

from .load import Job, bundled_jobs, load_job

__all__ = ["Job", "bundled_jobs", "load_job"]
