"""Auto, as a list of phases. Each goes on until it stops gaining, or x meets the stop rule."""

import itertools
import math
import sys
import traceback

from ...solver.driver.best import place
from ...solver.driver.phases import Events
from ...solver.least_squares.levenberg_marquardt import ROWS, LevenbergMarquardt, Scaling
from ...solver.least_squares.products import entries_if_dear, has_transpose
from . import constants as c
from . import verdict
from .newton import newton
from .restarts import restarts
from .rounds import only_inequalities
from .state import State
from .truncated_cgls import TruncatedCGLS

UNSCALED = Scaling(rows=False, columns=False)


def events(state: State) -> Events:
    """`restarts` always ends the solve. The last line is reached only if the Jacobian is too large."""
    first = newton, single_steps, choose_start, matrix_free, down_to_noise
    descents = unit_rows, State.minimise, cautious, restarts
    try:
        for phase in *first, *descents:
            yield from phase(state)
    except MemoryError as error:
        if _came_from_the_user(error):
            raise
    yield from single_steps_alone(state)


def _came_from_the_user(error: MemoryError) -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    libraries = {"distributed_kaczmarz", "numba", "numpy", "scipy", *sys.stdlib_module_names}
    return any(name.partition(".")[0] not in libraries for name in modules)


def single_steps(state: State) -> Events:
    """Rounds, while they lower the error faster than descents would."""
    if not _single_steps_may_pay(state):
        return
    rounds, required = state.rounds, math.inf
    if rounds.over_relaxed:  # the error falls slowly and unevenly, and then all at once to zero
        idle = 0
        for passes in range(c.MOST_PASSES):
            error = yield from rounds.passes(1)
            required, idle = (error / 2, 0) if error < required else (required, idle + 1)
            if error in (0.0, math.inf) or idle > max(c.IDLE_PASSES, passes / 2):
                break
    else:
        while (error := (yield from rounds.passes(c.PASSES))) < required:
            required = min(required, c.ESTIMATE_SLACK * error) / rounds.required_reduction()
    if rounds.row_entries * state.run.m > state.max_nonzeros:
        raise MemoryError


def _single_steps_may_pay(state: State) -> bool:
    run, system, rows = state.run, state.problem.system, state.run.m + state.run.sets
    if run.whole_jacobian or rows * run.n <= c.SMALL:
        return False
    if not system._linear:
        return True
    tall = rows > (1 if only_inequalities(system) else c.TALL) * run.n
    return tall and len(system._linear[0].layout[0]) + run.sets * run.n > c.SMALL


def choose_start(state: State) -> Events:
    """Descents begin where the single steps have led, or at the start if that is better."""
    run, model = state.run, state.model
    verdict.require_a_box(model)
    for x in (run.x.copy(), state.start)[run.iteration == 0 :]:
        model.go_to(x)
        state.best.offer(model.x, model.misfit())
    if state.best.misfit == math.inf:
        raise verdict.not_finite(run)
    state.noisy = state.takes_for_noise(model.misfit())
    model.go_to(state.best.x)
    yield from ()


def matrix_free(state: State) -> Events:
    """Newton-GMRES, for a square system whose Jacobian is dear to form and is known only through J v."""
    run, model = state.run, state.model
    if model.formed or model.nonlinear != run.n or state.problem.system._inequality is not None:
        return
    if (operator := model.operator()) is not None:
        entries = 0 if has_transpose(operator) else run.m * run.n
    elif entries := not state.problem.system._has_gradient and entries_if_dear(
        model.equations_at, model.x, model.floor, model.ceiling
    ):
        model.can_form = entries <= state.max_nonzeros
    model.go_to(model.x)
    if not entries or (state.noisy and model.can_form):
        return
    model.forward_products = True
    for event in state.descend("matrix-free", ROWS):
        yield event
        if model.formed:
            break
    model.go_to(state.best.x)
    if not model.can_form:
        raise verdict.after_products(model)
    model.form()


def down_to_noise(state: State) -> Events:
    """Regularised steps, if the only stop rule is a loose one on ‖f‖."""
    run, model, last = state.run, state.model, state.run.iteration + c.IDLE_STEPS
    if not state.noisy:
        return
    descent = LevenbergMarquardt(model, TruncatedCGLS(model, run.norm_limit), UNSCALED, margin=model.margin)
    for _ in descent.steps():
        state.best.offer(model.x, model.misfit())
        yield descent.iteration("down to noise")
        if run.iteration == last:
            return


def unit_rows(state: State) -> Events:
    """Damped steps with rows of unit length, which is the quick way to a root."""
    yield from state.descend("unit rows", ROWS)


def cautious(state: State) -> Events:
    """From the start again, with short steps, as undamped ones can jump over the nearest root."""
    model, low = state.model, state.best.misfit
    if model.nonlinear and not verdict.is_at_rounding(model):
        model.go_to(state.start)
        yield from state.descend("cautious", UNSCALED, c.CAUTIOUS_DAMPING)
        if state.best.misfit < c.NEW_MINIMUM * low:
            yield from state.minimise()
        model.go_to(state.best.x)


def single_steps_alone(state: State) -> Events:
    """Steps are shortened whenever they stop gaining, which brings them to rest even without a root."""
    run, rounds, best = state.run, state.rounds, state.best
    state.offer_run()
    place(run, state.start)
    state.offer_run()
    if best.misfit == math.inf:
        raise verdict.not_finite(run)
    place(run, best.x)
    low, idle = best.misfit, 0
    for windows in itertools.count():
        error = yield from rounds.passes(c.WINDOW)
        state.offer_run()
        low, idle = (best.misfit, 0) if best.misfit < c.PROGRESS * low else (low, idle + 1)
        if error == math.inf or idle > c.IDLE_WINDOWS + c.IDLE_SHARE * windows:
            place(run, best.x)
            rounds.relaxation, idle = rounds.relaxation / 2, 0
            if rounds.relaxation < c.LEAST_RELAXATION:
                raise verdict.after_single_steps(run)
