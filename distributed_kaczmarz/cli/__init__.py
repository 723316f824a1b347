"""The `kaczmarz` command.

`app.py` declares the subcommands and their options. The other modules do their work and print the outcome.
A subcommand imports its module only when it runs, so that `--help` is quick.
"""

import os
import sys

from .app import main

__all__ = ["main"]

if sys.platform == "darwin":
    # The threads of Accelerate, which is the BLAS of macOS, can be limited only before NumPy loads it.
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
