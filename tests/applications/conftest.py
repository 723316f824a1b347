import sys
from pathlib import Path

# The models are a user's files, which import each other by their bare names.
sys.path.insert(0, str(Path(__file__).parents[2] / "jobs" / "models"))
