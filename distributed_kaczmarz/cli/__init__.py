"""The `kaczmarz` command. Each subcommand imports what it needs, so that `--help` is quick."""

import os
import sys

from .app import main

__all__ = ["main"]

if sys.platform == "darwin":  # Accelerate's threads can be limited only now, before NumPy loads it
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
