"""Auto: cheap single-row steps while they make progress, then Levenberg-Marquardt.

Auto takes every kind of system and set, and lowers the *misfit*: the root of ‖f‖² plus the squared distances
to the sets. It decides from counted work, never from the clock, so a seed gives exactly the same result on
every machine on which the user's own functions do.

The phases
----------
`phases.py` runs these in order, under the same names. The solve ends as soon as x meets the stop rule.

    newton              if the system is tiny and nonlinear, with no sets, inequalities or loose stop:
                            take Newton's steps, for as long as they gain
    single_steps        if the system is large and given by rows, and is tall if it is linear:
                            repeat a sweep of Kaczmarz steps, then accelerated pairs of projections,
                            while the error falls faster than descents would make it fall
    choose_start        go to the start if that is better than x
    matrix_free         if the system is n equations in n unknowns, and its Jacobian is expensive to form:
                            descend, with GMRES on products J v, while that is the cheaper way
                            end as stalled if the Jacobian is too large to form
    down_to_noise       if the only stop rule is a loose one on ‖f‖:
                            descend, unscaled, ending CGLS early
    unit_rows           descend, with each row scaled to unit length
    minimise            descend, with each column scaled to unit length, to a minimum of the misfit
    cautious            if the system is nonlinear:
                            descend from the start again, unscaled, with λ = 100 at first
                            minimise, if the misfit is a new low
    restarts            up to 24 times without a new low, within a budget of work (once, if it is linear):
                            if it is nonlinear, jump, by a burst of Kaczmarz steps or a random leap
                            descend, and minimise if the misfit is a new low
                        end as stalled, at the best point
    single_steps_alone  instead of the descents, if the Jacobian is too large to hold:
                            repeat single steps, halving their length whenever they stop gaining

An iteration is a round of single steps or one step of a descent, so Auto should be compared with other
methods by time or by evaluations. When it ends `stalled`, it names the equations, sets and bounds that
disagree (`diagnosis.py`). After a limit on iterations or time, it also gives its best point.

The descents
------------
A descent is Levenberg-Marquardt with damping λ, on the equations and the violated sets together, and within
the boxes. `solver/least_squares/levenberg_marquardt.py` gives the algorithm. A step is first sought by
iterations. Once they have cost as much as a factorisation would, the Jacobian is factored instead, densely or
as a sparse matrix. If f is nonlinear, a step goes only 99% of the way to a bound. A point that is only tried
may be far off, so NaN, infinity or an OverflowError from f there just refuses the step. `verbose=True` prints
each step's phase, ‖f‖, λ and linear solver.

A Jacobian is expensive to form if differences would need over a hundred evaluations of f, because a column or
a row is that full. A product J v then costs one evaluation. If `jac` returns a LinearOperator with an
`rmatvec`, every descent works from its products, whatever the shape. Once products have cost as much as
forming the matrix would, without halving the misfit, it is formed if it fits.

The Jacobian takes about 20 bytes for each nonzero, up to `max_nonzeros`. A factorisation takes at most 2²⁵
numbers more, or 24 for each nonzero. Beyond that, the Jacobian is never factored.

Sources
-------
The balance of the single steps, and the rules that switch between phases, are this package's own. Constants
that name no source were tuned on MINPACK, Netlib and the problems of Zhang, Bao, Li and Wang (2022). The
parts are known methods, written from their formulas. In this folder:

    golden_sweep.py, rounds.py  single steps: Kaczmarz (1937), over-relaxed on inequalities as by Motzkin and
                                Schoenberg (1954). Pairs of projections: Zhang, Bao, Li and Wang (2022)
    truncated_cgls.py           steps down to the noise: truncated Newton-CG, Hanke (1997)

In `solver/least_squares/`:

    the damped step             Levenberg (1944) and Marquardt (1963), with Moré's (1978) column scales
    its second-order correction Transtrum and Sethna (2012)
    how exactly to solve for it Eisenstat and Walker (1996)
    judging a step by the next  natural monotonicity, Deuflhard (2004)
    λ                           Nielsen (1999), with three changes that `damping.py` lists
    the noise of f              high differences along a line, Moré and Wild (2011)

In `solver/linalg/`:

    iterations towards a root   CGMN, Björck and Elfving (1979). Where one unknown dominates each row, as on a
                                mesh: Gauss-Seidel sweeps in BiCGSTAB, van der Vorst (1992), in Eisenstat's
                                (1981) form
    iterations without a root   CGLS, Hestenes and Stiefel (1952)
    iterations on products      generalised conjugate residuals, with GMRES as a special case
    a dense factorisation       Householder QR, with Businger and Golub's (1965) pivots
    a banded one                Givens rotations
    a sparse one                LU or Cholesky by supernodes, Ng and Peyton (1993), in approximate minimum
                                degree order, Amestoy, Davis and Duff (1996)
    its pivots                  where the diagonal will not do, a matching of largest product, Duff and Koster
                                (2001), by auction
    correcting its answer       generalised conjugate residuals, Eisenstat, Elman and Schultz (1983)

`fit` shares the descents, and is described in `solver/fitting/`.
"""

from dataclasses import dataclass

from ...solver.driver.python_loop import follow
from ...solver.driver.supervisor import Supervisor
from ...solver.inputs import checks
from ...solver.method import Algorithm
from ...solver.result import Result
from ..catalogue import method
from .constants import MAX_NONZEROS
from .context import Context
from .phases import run_phases


@method(revision=2, is_row_method=False)
def Auto(max_nonzeros: int = MAX_NONZEROS) -> Algorithm:
    """Solve any system under any sets, with nothing to tune.

    It starts with cheap single-row steps and projections, and switches to Levenberg-Marquardt when they stop
    making progress. From a local minimum it restarts. An iteration is a round of single steps, or one step on
    all rows. If it can get no further, it ends `stalled` at the best point that it has seen.

    Parameters
    ----------
    max_nonzeros : int, default 100,000,000
        The largest Jacobian to hold, at about 20 bytes an entry. Beyond it, Auto keeps to single rows.

    Returns
    -------
    Algorithm
        The method, for `solve` or a job.

    Raises
    ------
    InputError
        If `max_nonzeros` is not a whole number, or is negative.

    References
    ----------
    Kaczmarz (1937) and Zhang, Bao, Li and Wang (2022) for the single steps. Levenberg (1944) and Marquardt
    (1963) for the steps on all rows. `help("distributed_kaczmarz.methods.auto")` describes each phase, and
    gives the other sources.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1000, -1]], [-1]), [0, 0], dk.Auto(), dk.Box(0, None)).x.round(6)
    array([0., 1.])
    """
    return _Auto(checks.whole_number("max_nonzeros", max_nonzeros, 0))


@dataclass(frozen=True)
class _Auto(Algorithm):
    """The method that `Auto` returns."""

    max_nonzeros: int

    def _solve(self, supervisor: Supervisor) -> Result:
        context = Context(supervisor.run, supervisor.problem, self.max_nonzeros, supervisor.check_time)
        return follow(supervisor, run_phases(context), context.best, stop_rule=True)

    def __repr__(self) -> str:
        return "Auto()" if self.max_nonzeros == MAX_NONZEROS else f"Auto({self.max_nonzeros})"
