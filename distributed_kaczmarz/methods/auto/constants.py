"""Auto's overall limits, and the constants that several of its phases share. Each phase has its own too.

They were tuned on MINPACK, Netlib and the problems of Zhang, Bao, Li and Wang (2022).
"""

MAX_NONZEROS = 100_000_000  # in the Jacobian, by default. They take about 2 GB
RESTARTS = 24  # in a row without a new minimum, after which Auto gives up

PROGRESS_RATIO = 0.99  # a misfit counts as progress if it is below this fraction of the lowest so far
MAX_STEPS_WITHOUT_PROGRESS = 12  # in one descent
NEW_MINIMUM_RATIO = 0.999  # a minimum counts as new if its misfit is below this fraction of the best

ROWS_PER_UNKNOWN = 2  # in a pass of single steps, since twice as many rows as unknowns pin x down
