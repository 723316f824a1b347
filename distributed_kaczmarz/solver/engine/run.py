"""`Run`, the state of one solve, which the compiled loop shares with the rules and with Python.

The loop knows no particular system, set or method. It calls them through hooks, which are pointers to
compiled code with bound arguments (`native/hooks.py`). This module declares the signatures of those hooks,
and the structs that hold them. The rest of `engine/` has the functions that work on a run.

Much of a run is cached knowledge about x. `version` rises whenever x changes, and a cached value is valid
while the version that was stored beside it is the current one.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
from numba import types

from ..linalg.row_matrix import RowMatrix
from ..linalg.vectors import CACHE_LINE_WORDS, Array, aligned_zeros, from_next_cache_line, read_only_view
from ..native import INT, REAL, REALS, Hook, HookType, Struct, array_of, entry, kernel
from ..native.structs import (
    READ_ONLY_INTS,
    READ_ONLY_REALS,
    Flag,
    Int,
    IntVector,
    ReadOnlyIntVector,
    ReadOnlyVector,
    Real,
    StructType,
    Vector,
    struct_at,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator

WholeJacobian: TypeAlias = "Array | csr_array | LinearOperator"


class Patch(Struct):
    """A sparse vector: new values for some entries of x, or changes to them. No column comes twice."""

    size: Int  # how many entries are in use. Both arrays have space for n
    columns: IntVector
    values: Vector


_PATCH_TYPE = Patch._numba_type_
_RUN_TYPE = StructType("Run")  # `Run._numba_type_`, which the hooks need before the class exists

# The types of hook. Each has a description for error messages, its result, and then its parameters.

# (rows, x, out): write the residuals of some rows to `out`.
RESIDUALS = HookType(
    "residual(i, x, *args), which must return one number",
    types.none,
    READ_ONLY_INTS,
    READ_ONLY_REALS,
    REALS,
    disjoint=True,
)
# (run, i): make the gradient of row i the run's direction.
GRADIENT = HookType("gradient(i, x, *args)", types.none, _RUN_TYPE, INT)
# (k, x, out): fill an empty patch with the entries in which the nearest point of a family's set k differs.
NEAREST = HookType("project(x, *args)", types.none, INT, READ_ONLY_REALS, _PATCH_TYPE)
# (k, x): return the signed distance from x to a family's set k.
SIGNED_DISTANCE = HookType("the signed distance to a row's set", REAL, INT, READ_ONLY_REALS)
# (run): choose a row, and return it with its residual.
ROW_RULE = HookType("a row rule, which must return i or (i, residual)", types.Tuple([INT, REAL]), _RUN_TYPE)
# (run, i, residual): move x, given the chosen row.
STEP = HookType("a step, which must move x through run, and return nothing", types.none, _RUN_TYPE, INT, REAL)
# (run): move x towards the sets.
PROJECTION_RULE = HookType(
    "a projection rule, which must move x through run, and return nothing", types.none, _RUN_TYPE
)


class Family(Struct):
    """The convex sets that come from one constraint: all the rows of a matrix, say, or a single ball."""

    first: Int  # the number of its first set. Set j of the run is set j − first of its family
    nearest: Annotated[Hook, NEAREST]
    is_approximate: Flag  # whether `nearest` gives only the nearest point of a halfspace that holds the set
    is_linear: Flag  # whether its sets are lower ≤ ⟨a, x⟩ ≤ upper, for the rows a of a matrix
    signed_distance: Annotated[Hook, SIGNED_DISTANCE]  # only if it is linear

    # The fast path of `dense_projections.py`. The fields after the flag are set only if it is on.
    is_dense: Flag
    matrix: RowMatrix
    lower: ReadOnlyVector
    upper: ReadOnlyVector
    safe_until: Vector  # x cannot leave set k before `run.travel` has reached safe_until[k]


_EMPTY = np.empty(0)
PUBLIC_FIELDS = ("m", "n", "sets", "iteration", "x")  # of a `Run`


class Run(Struct):
    """The state of one solve. A rule may read the `PUBLIC_FIELDS`, and call the methods at the end.

    Make one with `new_run`. The system, the sets, the method and the stop rule then each fill in their part.
    """

    m: Int  # the number of equations
    n: Int  # the number of unknowns
    sets: Int  # the number of convex sets
    iteration: Int  # how many iterations are done
    x: ReadOnlyVector  # the current point

    # The system. For a row that `is_inequality` marks, `evaluate` gives max(fᵢ, 0), and `evaluate_signed` fᵢ.
    # A linear system of inequalities alone marks no row: there both hooks give max(fᵢ, 0).
    evaluate: Annotated[Hook, RESIDUALS]
    evaluate_signed: Annotated[Hook, RESIDUALS]
    evaluate_noiseless: Annotated[Hook, RESIDUALS]  # for differences: the user's fᵢ, before noise is added
    is_inequality: Annotated[Array, array_of(types.uint8, writable=False)] = _EMPTY  # by row, or empty
    differentiate: Annotated[Hook, GRADIENT]

    # The constraints. The "kept box" is the bounds that every move respects (`keep_feasible`).
    families: Annotated[Array, array_of(Family._numba_type_)]  # the family of each set
    lower_bounds: ReadOnlyVector = _EMPTY  # the kept box's lower bounds; empty if there is no such box
    upper_bounds: ReadOnlyVector  # its upper bounds
    bounds_vary: Flag  # whether those bounds differ from one unknown to another
    simplex_length: Int  # the entries of x whose sum a mirror step keeps: a block of the `Simplex`, or all n

    # The method.
    row_rule: Annotated[Hook, ROW_RULE]
    step: Annotated[Hook, STEP]
    projection_rule: Annotated[Hook, PROJECTION_RULE]
    chosen_row: Int  # what the row rule last returned
    chosen_residual: Real

    # Random draws (draws.py).
    rng_state: Int  # the generator's state, for rows and numbers
    set_rng_state: Int  # a second state, for sets
    check_rng_state: Int  # a third, for the stop rule. It starts at 0
    permutation: IntVector  # all the rows, which `sample` shuffles

    # Residuals and gradients (equations.py).
    index_range: ReadOnlyIntVector  # 0, 1, 2, ..., for max(m, n) entries. A slice of it names rows or columns
    residual_buffer: Vector  # space for m residuals, which `residuals` and the stop rule overwrite
    single_residual: Vector  # space for one
    residual_cache: Vector  # all of f, for `all_residuals`
    requested_iteration: Int  # the iteration in which the method last asked for all of f
    requested_version: Int  # the version of x at that time
    prefilled_version: Int  # the version of x at which the stop rule last filled `residual_cache`
    fun_values: Vector = _EMPTY  # the result of `fun`. Empty unless the system gives f as a whole vector
    fun_version: Int  # the version of x for that result
    python_gradient: Int  # the address of the function that sets a gradient, if that is plain Python
    gradient_row: Int  # the row whose gradient is in `direction`, or -1
    gradient_version: Int  # the version of x for that gradient
    allows_nan: Flag  # whether a gradient may be NaN or infinite, since no step will be taken along it

    # Moves (moves.py).
    writable_x: Vector  # the same memory as x
    version: Int  # rises whenever x changes
    travel: Real  # an upper bound on the length of the path that x has taken
    direction: Patch  # the vector along which the next move goes, usually a gradient
    direction_is_dense: Flag  # if so, it has all n values in order, and its columns are not written
    direction_norm: Real
    column_slots: IntVector  # where `accumulate` has put each column in a patch
    patch: Patch  # space for the new values of a move

    # A linear system's matrix (matrix_operations.py).
    has_matrix: Flag
    matrix: RowMatrix
    has_transpose: Flag
    transpose: RowMatrix
    make_transpose: Int  # the address of a Python function that sets those two

    # The fast path for sparse linear equations (sparse_steps.py).
    gradient_norms: ReadOnlyVector  # the norms of the matrix's rows; empty if this path is off
    direction_in_matrix: Flag  # whether the direction is row `gradient_row`, not yet copied to `direction`
    next_row_hint: Int  # a row rule's hint of the row that it will choose next, or -1

    # Projections (projections.py), and the products that dense_projections.py computes in advance.
    second_patch: Patch  # more space, like `patch`
    third_patch: Patch
    cached_set_i: Int  # the sets i and j whose products are known. A move corrects those, or sets -1 here
    cached_set_j: Int
    cached_row_i: ReadOnlyVector  # their rows, aᵢ and aⱼ
    cached_row_j: ReadOnlyVector
    cached_dot_i: Real  # ⟨aᵢ, x⟩
    cached_dot_j: Real  # ⟨aⱼ, x⟩
    cached_dot_ij: Real  # ⟨aᵢ, aⱼ⟩

    # What rules have passed to `record` (records.py). Empty until a row method is attached.
    records: IntVector = _EMPTY

    # The stop rule (stopping.py). A negative tolerance means that its test is not asked for.
    solution: ReadOnlyVector  # the known solution; empty unless the stop rule needs it
    min_squared_error: Real  # a lower bound on ‖x − solution‖²
    error_scale: Real  # ‖solution‖², or 1 if that is 0
    rse: Real  # the tolerance on ‖x − solution‖² / error_scale
    tol: Real  # the tolerance on each |fᵢ|
    norm_tol: Real  # the tolerance on ‖f‖
    set_tol: Real  # the tolerance on the distance to each set
    first_checked_row: Int  # where the next check starts, which is where the last one failed
    first_checked_set: Int
    summed_weights: Vector = _EMPTY  # the rows' cumulative weights, if the norm is sampled (sampled_norm.py)
    next_check_iteration: Int  # no check is due before this iteration
    check_seconds: Real  # the wall time of the checks, since the supervisor last took it

    # The method's work. Checks of the stop rule do not count.
    residual_count: Int
    gradient_count: Int
    projection_count: Int

    # Why `Halt` was raised (faults.py).
    fault: Int  # the value of a `Fault`
    fault_detail: Int  # the row, column, set or length that its message names

    # The rest are for Python alone.
    # If the system gives all its gradients at once, this returns the Jacobian of the signed f at x.
    whole_jacobian: Callable[[], WholeJacobian] | None = None
    # Work that may take long within one iteration calls this, which raises if the solve is overdue.
    check_time: Callable[[], None] = staticmethod(lambda: None)
    # Whether f has been complex away from the start, and was taken as NaN.
    saw_complex: bool = False
    # Whether the system, a set or a rule is a Python function of the user's.
    calls_python: bool = False
    # Whether the user's rules are to be compiled.
    compiles_rules: bool = True
    # What a message about the user's functions calls a row, given its number.
    row_name: str = "row {}"

    if TYPE_CHECKING:
        # Only compiled code has these methods. The named modules define them, under `@Run.method`.

        # draws.py
        def random(self) -> float: ...
        def random_row(self) -> int: ...
        def random_set(self) -> int: ...
        def sample(self, beta: int) -> Array: ...
        def random_choice(self, weights: Array, squared: bool = False) -> int: ...

        # equations.py
        def residual(self, i: int) -> float: ...
        def residuals(self, rows: Array) -> Array: ...
        def all_residuals(self) -> Array: ...
        def gradient(self, i: int) -> tuple[Array, Array]: ...
        def gradient_norm(self, i: int) -> float: ...
        def move_along_gradient(self, i: int, t: float) -> None: ...
        def expect_row(self, i: int) -> None: ...

        # moves.py
        def move(self, t: float, direction: Array | tuple[Array, Array]) -> None: ...
        def move_to(self, point: Array) -> None: ...

        # block_steps.py and mirror_steps.py
        def summed_gradients(self, rows: Array, residuals: Array) -> tuple[Array, float]: ...
        def averaged_step(self, rows: Array, residuals: Array) -> bool: ...
        def newton_step(self, rows: Array, residuals: Array, damping: float = 0.0) -> bool: ...
        def mirror_step(self, i: int, t: float) -> None: ...
        def mirror_length(self, i: int, residual: float, exact: bool = False) -> float: ...

        # matrix_operations.py
        def row_norm(self, i: int) -> float: ...
        def add_row(self, i: int, t: float, vector: Array) -> None: ...
        def column(self, j: int) -> tuple[Array, Array]: ...
        def column_norm(self, j: int) -> float: ...
        def column_dot(self, j: int, vector: Array) -> float: ...
        def add_column(self, j: int, t: float, vector: Array) -> None: ...
        def factor_rows(self, rows: Array, damping: float, factor: Array) -> None: ...
        def solve_factored(self, factor: Array, vector: Array) -> None: ...

        # arithmetic.py
        def dot(self, a: Array, b: Array) -> float: ...
        def norm(self, values: Array) -> float: ...
        def argmax_abs(self, values: Array) -> int: ...
        def exp(self, z: float) -> float: ...
        def log(self, z: float) -> float: ...

        # projections.py
        def project(self, j: int) -> None: ...
        def distance(self, j: int) -> float: ...
        def accelerated_pair(self, i: int, j: int, delta: float = 1e-10) -> None: ...

        # loop.py and records.py
        def apply(self, rule: Hook, *arguments: float) -> Any: ...
        def record(self, name: str, value: float) -> None: ...


_PATCH_COUNT = 4  # direction, patch, second_patch and third_patch
_PATCH_STRUCT_WORDS = Patch._size


def new_run(m: int, start: Array) -> Run:
    """Return a run for m equations, with its own copy of `start` as x. It has no hooks and no stop rule."""
    n = len(start)
    x = aligned_zeros(1, n)[0]
    x[:] = start
    read_only_x = read_only_view(x)
    run = Run(
        m=m, n=n, x=read_only_x, writable_x=x, index_range=np.arange(max(m, n)), residual_buffer=np.empty(m)
    )

    # Many methods use little of this space, but pages that are never touched cost nothing.
    words_per_patch = _PATCH_STRUCT_WORDS + 2 * n + CACHE_LINE_WORDS
    workspace = np.zeros(2 * m + n + 1 + _PATCH_COUNT * words_per_patch, np.int64)
    run.keep_alive(workspace)
    _initialise(run, workspace, words_per_patch)
    return run


@entry
def _initialise(run: Run, workspace: Array, words_per_patch: int) -> None:
    """Divide the workspace among the arrays that only compiled code uses, and mark every cache as empty.

    In Python, this would take a tenth of the time of a small solve.
    """
    m = run.m
    n = run.n
    as_floats = workspace.view(np.float64)
    run.permutation = workspace[:m]
    run.column_slots = workspace[m : m + n]
    run.residual_cache = as_floats[m + n : 2 * m + n]
    run.single_residual = as_floats[2 * m + n : 2 * m + n + 1]
    patches = workspace[2 * m + n + 1 :]
    run.direction = _make_patch(patches, n)
    run.patch = _make_patch(patches[words_per_patch:], n)
    run.second_patch = _make_patch(patches[2 * words_per_patch :], n)
    run.third_patch = _make_patch(patches[3 * words_per_patch :], n)

    for i in range(m):
        run.permutation[i] = i
    run.simplex_length = n
    run.requested_iteration = -2  # not the one before either, which the stop rule would count on
    run.requested_version = run.prefilled_version = run.fun_version = -1
    run.gradient_row = run.cached_set_i = run.cached_set_j = run.next_row_hint = -1
    run.rse = run.tol = run.norm_tol = run.set_tol = -1.0


@kernel
def _make_patch(words: Array, n: int) -> Patch:
    """Lay out a patch in `words`: the struct, n columns, and n values that start on a cache line."""
    patch = struct_at(words, _PATCH_TYPE)
    patch.columns = words[_PATCH_STRUCT_WORDS : _PATCH_STRUCT_WORDS + n]
    patch.values = from_next_cache_line(words[_PATCH_STRUCT_WORDS + n :])[:n].view(np.float64)
    return patch
