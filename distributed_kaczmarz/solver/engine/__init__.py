"""The compiled loop of the row methods, and the `run` that their rules see.

Start with `loop.py`, and then `run.py`, which declares the state. The other modules work on that state.
"""

# Importing these modules gives `Run` its compiled methods.
from . import (  # noqa: F401
    arithmetic,
    block_steps,
    draws,
    equations,
    loop,
    matrix_operations,
    mirror_steps,
    moves,
    projections,
    records,
)
