"""Auto's constants. Those with no source were tuned on MINPACK, Netlib and the paper's problems."""

MAX_NONZEROS = 100_000_000  # in the Jacobian, which is about 2 GB

# Where to begin
SMALL = (
    100_000  # entries, up to which a damped step costs less than finding out whether single steps would do
)
TALL = 4  # rows for each unknown, from which single steps on a linear system need not read every row

# Newton's method
TINY = 1000  # entries, up to which a step's time is that of its calls
NEWTON_STEPS, NEWTON_SHORTENED = (
    40,
    3,
)  # the most, which reach a double root; and the most short ones
NEWTON_SHORTEST, NEWTON_REDUCTION = 0.25, 0.2  # the least shares of a step, and of its predicted reduction
FORWARD_UNKNOWNS = 8  # up to which forward differences are taken, as a pattern would save nothing
FORWARD_STEP = 2.0**-26  # of an unknown's size: the root of the machine's precision

# Rounds of single steps. Work is measured, in about nanoseconds.
ROW_WORK, PAIR_WORK = 30, 100  # of a step and of a pair of projections, but for their entries
SPARSE_ROW_ENTRY = 4  # of an entry in a step, where a dense row's is 1
SPARSE_SET_ENTRY, OTHER_SET_ENTRY = 20.0, 10.0  # the same in a pair of projections
ROWS_PER_UNKNOWN, FEWEST_ROWS = 2, 1000  # in a pass, as twice as many rows as unknowns pin x down
MOST_IMBALANCE = 8.0  # neither the rows nor the sets get more than this many times the work of the other
PASSES = 2  # between two estimates of the error
ESTIMATE_SLACK = 1.5  # as those are noisy
REDUCTION_OF_LONG_ROWS, MORE_FOR_SHORT_ROWS = 1.5, 8.5  # what those passes must achieve to go on
BATCH = 32  # residuals that are evaluated at once
CACHED_UNKNOWNS, NEIGHBOURS = 2**15, 64  # beyond what the caches hold, rows come in runs of neighbours

# Single steps on inequalities
OVER_RELAXATION = 1.9  # nearly a reflection, which ends inside the set (Motzkin and Schoenberg, 1954)
IDLE_PASSES, MOST_PASSES = 20, 400  # without halving the error, and in all: about what descents would cost

# Single steps alone
WINDOW = 4  # passes
IDLE_WINDOWS, IDLE_SHARE = (
    2,
    1 / 8,
)  # the relaxation halves after so many, and this share of all, with no gain
LEAST_RELAXATION = 0.01

# Damped steps
PROGRESS = 0.99  # a new low of a descent is below this share of the last
IDLE_STEPS = 12  # steps without one
NO_GAIN, AT_REST = 1e-9, 1e-6  # reductions of the square: that ends a descent, and that shows a minimum
NEARLY_UNDAMPED = 1.0  # above this λ, a small reduction shows only that the step is short

# Down to the noise (Hanke, 1997)
LOOSE = 1e-4  # a limit on ‖f‖ above this share of the start's is taken for noise
NOISE_AIM = 0.99  # of that limit, so that it is met
LEAST_LEFT = 0.3  # the share of the misfit that a step leaves, as the linear model is not exact
TRUNCATED_ITERATIONS = 50

# Restarts
NEW_MINIMUM = 0.999  # a minimum is new below this share of the best
SAME_MINIMUM = 1e-3  # and the same as an earlier one within this share
RESTARTS = 24  # in a row without a new minimum
SPARE_WORK, SPARE_SHARE = 1e9, 3  # for those: a second, or so many times the work until the last new one
EVALUATION_WORK = 300  # a guess for a residual or a gradient of the user's
CAUTIOUS_DAMPING = 100.0  # unscaled, as in MINPACK's and SciPy's short first steps
LEAP_EVERY = 3  # restarts. The others are bursts of Kaczmarz's steps
BURST_GROWTH, LONGEST_BURST = 5, 20  # passes
WHOLE_BURST_STEPS, WHOLE_BURST_ENTRIES = 200, 10**7  # the most, where each step takes the whole Jacobian
RETREATS, RETREAT = 30, 4  # from a start where f is not finite, the distance is divided so often, by this

# The verdict
ROW_ROUND_OFF = 1e-14  # of the terms in a row
NOTICEABLE = 1e-6  # a row's share of the worst miss, and a bound's distance as a share of x
NOISE_MARGIN = 10  # deviations of the noise in a row, which is measured only roughly
