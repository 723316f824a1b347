"""The compiled loop of the row methods, and the `run` that their rules see.

Start with `loop.py`, and then `run.py`, which declares the state. The other modules work on that state.
"""

# Importing these modules gives `Run` its compiled methods.
from . import block_steps, draws, equations, mirror_steps, moves, projections, records  # noqa: F401
