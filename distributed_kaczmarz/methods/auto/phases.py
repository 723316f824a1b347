"""The phases of Auto, in the order in which they run. The package's docstring gives the overview.

A phase is a generator that yields after each iteration. The supervisor then tests x against the stop rule,
and does not resume the phase if that is met. So a phase never tests for success. It returns when it does not
apply or stops gaining, and the next one takes over. It raises `Ended` if nothing more can be done.
"""

import itertools
import math

from ...solver.driver.best import set_x
from ...solver.driver.python_loop import Events, misfit_of
from ...solver.engine.faults import JacobianTooLarge
from ...solver.least_squares.jacobian_operator import JacobianMode
from ...solver.least_squares.levenberg_marquardt import LevenbergMarquardt, Scaling
from ...solver.least_squares.products import estimate_entries_if_expensive, has_transpose
from . import diagnosis
from .constants import MAX_STEPS_WITHOUT_PROGRESS, NEW_MINIMUM_RATIO, PROGRESS_RATIO
from .context import Context
from .restarts import restarts
from .rounds import Rounds, has_only_inequalities, stored_entries
from .small_newton import newton
from .truncated_cgls import TruncatedCGLS

# Whether to begin with single steps.
_MAX_SMALL_ENTRIES = 100_000  # up to here, a damped step costs less than finding out if single steps would do
_MIN_TALL_RATIO = 4  # rows for each unknown, from which single steps on a linear system need not read all

# When to leave them. A *pass* is about one step on each row and set (see `rounds.py`).
_PASSES_PER_ESTIMATE = 2  # of the error
_ESTIMATE_SLACK = 1.5  # since those estimates are noisy
_MAX_PASSES_WITHOUT_HALVING = 20  # on inequalities, or half of all the passes so far if that is more
_MAX_PASSES_ON_INEQUALITIES = 400  # about what descents would cost

_CAUTIOUS_DAMPING = 100.0  # unscaled, as in MINPACK's and SciPy's short first steps

# Single steps alone. They are shortened after so many windows without progress, plus this fraction of all.
_PASSES_PER_WINDOW = 4
_MAX_WINDOWS_WITHOUT_PROGRESS = 2
_MAX_FRACTION_WITHOUT_PROGRESS = 1 / 8
_MIN_RELAXATION = 0.01  # the shortest step, as a fraction of a Kaczmarz step


def run_phases(context: Context) -> Events:
    """Yield the iterations of a whole solve."""
    try:
        yield from newton(context)
        yield from single_steps(context)
        choose_start(context)
        yield from matrix_free(context)
        yield from down_to_noise(context)
        yield from unit_rows(context)
        yield from context.minimise()
        yield from cautious(context)
        yield from restarts(context)  # always ends the solve
    except JacobianTooLarge:
        pass  # go on outside the handler, whose traceback would keep large arrays alive
    yield from single_steps_alone(context)


def single_steps(context: Context) -> Events:
    """Take rounds of single steps, for as long as they lower the error faster than descents would."""
    if not _are_single_steps_promising(context):
        return
    rounds = context.rounds
    if rounds.are_over_relaxed:
        yield from _rounds_on_inequalities(rounds)
    else:
        yield from _rounds_while_fast(rounds)
    if rounds.entries_per_row * context.run.m > context.max_nonzeros:
        raise JacobianTooLarge


def _are_single_steps_promising(context: Context) -> bool:
    """Return whether the system is large and gives single rows, and is tall if it is linear."""
    run = context.run
    system = context.problem.system
    row_count = run.m + run.sets
    if run.whole_jacobian or row_count * run.n <= _MAX_SMALL_ENTRIES:
        return False
    linear_part = system._unmixed_linear_part
    if linear_part is None:
        return True
    min_ratio = 1 if has_only_inequalities(system) else _MIN_TALL_RATIO
    is_tall = row_count > min_ratio * run.n
    return is_tall and stored_entries(linear_part.matrix) + run.sets * run.n > _MAX_SMALL_ENTRIES


def _rounds_while_fast(rounds: Rounds) -> Events:
    """Go on while the error keeps below a target that falls as fast as descents would make it fall."""
    target = math.inf
    while True:
        error = yield from rounds.take_passes(_PASSES_PER_ESTIMATE)
        if not error < target:
            return
        target = min(target, _ESTIMATE_SLACK * error) / rounds.required_reduction()


def _rounds_on_inequalities(rounds: Rounds) -> Events:
    """Go on with more patience, since here the error falls slowly and unevenly, and then at once to zero."""
    target = math.inf
    passes_without_halving = 0
    for passes in range(_MAX_PASSES_ON_INEQUALITIES):
        error = yield from rounds.take_passes(1)
        if error < target:
            target = error / 2
            passes_without_halving = 0
        else:
            passes_without_halving += 1
        if error in (0.0, math.inf) or passes_without_halving > max(_MAX_PASSES_WITHOUT_HALVING, passes / 2):
            return


def choose_start(context: Context) -> None:
    """Move the model to the best of the start and the points to which the earlier phases have led."""
    run = context.run
    model = context.model
    diagnosis.require_nonempty_box(model.bounds)
    points = [run.x.copy(), context.start] if run.iteration else [context.start]
    for x in points:
        model.move_to(x)
        context.best.offer(model.x, model.misfit())
    if context.best.misfit == math.inf:
        raise diagnosis.explain_not_finite(run)
    context.stops_at_noise = context.is_stop_rule_loose(model.misfit())  # the model is at the start
    model.move_to(context.best.x)


def matrix_free(context: Context) -> Events:
    """Descend by Newton-GMRES, if the system is square and its Jacobian is best known through J v alone."""
    run = context.run
    model = context.model
    source = model.jacobian_source
    is_square = model.rows.have_nonlinear_equations and run.m == run.n
    if source.mode is JacobianMode.MATRIX or not is_square or model.rows.have_nonlinear_inequalities:
        return

    operator = source.user_operator()
    if operator is not None:
        suits_gmres = not has_transpose(operator)  # with a transpose, every descent can use the products
    elif context.problem.system._has_gradient:
        suits_gmres = False
    else:
        entries = estimate_entries_if_expensive(model.rows.evaluate_equations, model.x, model.bounds)
        suits_gmres = entries > 0
        if suits_gmres:
            source.can_form = entries <= context.max_nonzeros
    model.restore_run()
    # `down_to_noise` suits noisy data better, but it needs Jᵀ, and so the matrix.
    if not suits_gmres or (context.stops_at_noise and source.can_form):
        return

    source.mode = JacobianMode.FORWARD_PRODUCTS
    for iteration in context.descend("matrix-free", Scaling.ROWS):
        yield iteration
        if source.mode is JacobianMode.MATRIX:  # the linear solver has found products too slow
            break
    model.move_to(context.best.x)
    if not source.can_form:
        raise diagnosis.explain_stalled_products(model, context.stop_rule)
    model.switch_to_matrix()


def down_to_noise(context: Context) -> Events:
    """Take a few regularised steps, if the only stop rule is a loose one on ‖f‖."""
    noise = context.stop_rule.residual_norm
    if noise is None or not context.stops_at_noise:
        return
    model = context.model
    solver = TruncatedCGLS(model, noise)
    descent = LevenbergMarquardt(
        model, solver, Scaling.NONE, margin=model.bound_margin, stop_rule=context.stop_rule
    )
    for step in itertools.islice(descent.steps(), MAX_STEPS_WITHOUT_PROGRESS):
        context.best.offer(step.x, step.misfit)
        yield step.as_iteration("down to noise")


def unit_rows(context: Context) -> Events:
    """Descend with rows of unit length, which is the quick way to a root."""
    yield from context.descend("unit rows", Scaling.ROWS)


def cautious(context: Context) -> Events:
    """Descend from the start again with short steps, since undamped ones can jump over the nearest root."""
    model = context.model
    if not model.rows.have_nonlinear_equations or diagnosis.is_root_within_rounding(model):
        return
    previous_best = context.best.misfit
    model.move_to(context.start)
    yield from context.descend("cautious", Scaling.NONE, _CAUTIOUS_DAMPING)
    if context.best.misfit < NEW_MINIMUM_RATIO * previous_best:
        yield from context.minimise()
    model.move_to(context.best.x)


def single_steps_alone(context: Context) -> Events:
    """Take single steps to the end, without a Jacobian.

    They are shortened whenever they stop gaining, which brings them to rest even if there is no root.
    """
    run = context.run
    rounds = context.rounds
    best = context.best
    best.offer(run.x.copy(), misfit_of(run))
    set_x(run, context.start)
    best.offer(run.x.copy(), misfit_of(run))
    if best.misfit == math.inf:
        raise diagnosis.explain_not_finite(run)
    set_x(run, best.x)

    lowest_misfit = best.misfit
    windows_without_progress = 0
    for windows in itertools.count():
        error = yield from rounds.take_passes(_PASSES_PER_WINDOW)
        best.offer(run.x.copy(), misfit_of(run))
        if best.misfit < PROGRESS_RATIO * lowest_misfit:
            lowest_misfit = best.misfit
            windows_without_progress = 0
        else:
            windows_without_progress += 1
        patience = _MAX_WINDOWS_WITHOUT_PROGRESS + _MAX_FRACTION_WITHOUT_PROGRESS * windows
        if error == math.inf or windows_without_progress > patience:
            set_x(run, best.x)
            rounds.relaxation /= 2
            windows_without_progress = 0
            if rounds.relaxation < _MIN_RELAXATION:
                raise diagnosis.explain_stalled_single_steps(run)
