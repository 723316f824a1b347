"""Auto, as a list of phases. Each goes on until it stops gaining, or x meets the stop rule."""

import itertools
import math

from ...solver.driver.best import place
from ...solver.driver.phases import Events, Iteration
from ...solver.least_squares.levenberg_marquardt import ROWS, LevenbergMarquardt, Scaling
from . import constants as c
from . import verdict
from .restarts import restarts
from .search import Search
from .truncated_cgls import TruncatedCGLS


def events(search: Search) -> Events:
    try:
        for phase in single_steps, down_to_noise, unit_rows, Search.minimise, restarts:
            yield from phase(search)
    except MemoryError:
        search.return_to_best()
    yield from single_steps_alone(search)


def single_steps(search: Search) -> Events:
    """Rounds, while they lower the error faster than damped steps would. It leaves the model at its start."""
    run, required = search.run, math.inf
    if _single_steps_may_pay(search):
        while (error := (yield from search.rounds.passes(c.PASSES))) < required:
            required = min(required, c.ESTIMATE_SLACK * error) / search.rounds.required_reduction()
        if search.rounds.row_entries * run.m > search.max_nonzeros:
            raise MemoryError
    verdict.require_a_box(model := search.model)
    for x in (run.x.copy(), search.start)[run.iteration == 0 :]:
        model.go_to(x)
        search.best.offer(model.x, model.misfit())
    if search.best.misfit == math.inf:
        raise verdict.not_finite(run)


def _single_steps_may_pay(search: Search) -> bool:
    run, linear, rows = search.run, search.problem.system._linear, search.run.m + search.run.sets
    if run.whole_jacobian or rows * run.n <= c.SMALL:
        return False
    return not linear or (rows > c.TALL * run.n and len(linear[0].layout[0]) + run.sets * run.n > c.SMALL)


def down_to_noise(search: Search) -> Events:
    """Regularised steps from the best point, if the only stop rule is a loose one on ‖f‖."""
    run, model, last = search.run, search.model, search.run.iteration + c.PATIENCE
    loose = run.tol < 0 and run.norm_limit > c.LOOSE * model.misfit()
    model.go_to(search.best.x)
    if not loose:
        return
    solver, unscaled = TruncatedCGLS(run.norm_limit), Scaling(rows=False, columns=False)
    descent = LevenbergMarquardt(model, solver, unscaled, margin=model.margin)
    for step in descent.steps():
        if step:
            search.best.offer(model.x, model.misfit())
        yield step and Iteration("down to noise", descent.damping.value)
        if run.iteration == last:
            return


def unit_rows(search: Search) -> Events:
    """Damped steps with rows of unit length, which is the quick way to a root."""
    yield from search.descend("unit rows", ROWS)


def single_steps_alone(search: Search) -> Events:
    """Steps are shortened whenever they stop gaining, which brings them to rest even without a root."""
    run, rounds, best = search.run, search.rounds, search.best
    search.offer_run()
    place(run, search.start)
    search.offer_run()
    if best.misfit == math.inf:
        raise verdict.not_finite(run)
    place(run, best.x)
    low, idle = best.misfit, 0
    for windows in itertools.count():
        error = yield from rounds.passes(c.WINDOW)
        search.offer_run()
        low, idle = (best.misfit, 0) if best.misfit < c.PROGRESS * low else (low, idle + 1)
        if error == math.inf or idle > c.IDLE_WINDOWS + c.IDLE_SHARE * windows:
            place(run, best.x)
            rounds.relaxation, idle = rounds.relaxation / 2, 0
            if rounds.relaxation < c.LEAST_RELAXATION:
                raise verdict.after_single_steps(run)
