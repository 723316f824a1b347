"""The models in `jobs/models`, for the benchmarks to import.

They are a user's files, which import each other by their bare names, so their folder must be on the path.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))

import alternatives
import chemistry
import circuit
import ct
import matpower
import papers
import power_flow
import tomography

__all__ = ["alternatives", "chemistry", "circuit", "ct", "matpower", "papers", "power_flow", "tomography"]
