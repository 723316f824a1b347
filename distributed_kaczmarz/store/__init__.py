"""The results folder: its layout, schema, writer and reader."""

from .folder import Folder, JobInfo
from .reader import Results, read_results
from .solutions import load_x
from .writer import Writer

__all__ = ["Folder", "JobInfo", "Results", "Writer", "load_x", "read_results"]
