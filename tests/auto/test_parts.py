"""The parts of Levenberg-Marquardt alone, beside their formulas."""

import numpy as np
import pytest
from scipy import optimize

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.least_squares.active_set import bounded_step
from distributed_kaczmarz.solver.least_squares.damping import Damping
from distributed_kaczmarz.solver.least_squares.model import Model
from distributed_kaczmarz.solver.linalg.choice import LinearSolver
from distributed_kaczmarz.solver.linalg.interface import Subproblem
from distributed_kaczmarz.solver.solve import start_run


def model_of(*arguments):
    problem = dk.Problem(*arguments)
    model = Model(start_run(problem), problem, 10**6)
    model.move_to(problem.x0)
    model.linearise()
    return model


@pytest.mark.parametrize("ratio", [0.01, 0.25, 0.5, 0.9])
def test_the_damping_follows_nielsens_cubic(ratio):
    damping = Damping(5.0)
    damping.update(ratio, shortened=False)
    assert damping.value == pytest.approx(5 * (1 - (2 * ratio - 1) ** 3))


def test_the_damping_rises_and_falls_faster_each_time():
    damping, values = Damping(1.0), []
    for _ in range(3):
        damping.increase()
        values.append(damping.value)
    for _ in range(2):
        damping.update(1.0, shortened=False)
        values.append(damping.value)
    assert values == pytest.approx([2, 8, 64, 64 * 0.3, 64 * 0.3**3])


def test_the_misfit_sums_the_squares_of_residuals_and_of_distances(rng):
    A, b, x = rng.standard_normal((5, 2)), rng.standard_normal(5), np.array([3.0, 4.0])
    model = model_of(
        dk.System.linear(A, b), x, None, [dk.Halfspaces([[2, 0], [0, 1]], [2, 9]), dk.Ball(0, 1)]
    )
    assert model.misfit() ** 2 == pytest.approx(np.sum((A @ x - b) ** 2) + 2**2 + 4**2)
    assert model.gradient() == pytest.approx((A @ x - b) @ A + [2, 0] + 4 * x / 5)


def test_steps_within_bounds_reach_the_bounded_least_squares(rng):
    A, b = rng.standard_normal((30, 12)), 5 * rng.standard_normal(30)
    model = model_of(dk.System.linear(A, b), np.zeros(12), None, dk.Box(-0.5, 0.5))
    for _ in range(5):
        problem = Subproblem(model.jacobian.matrix, np.ones(30), np.ones(12), 0.0)
        with np.errstate(all="ignore"):
            model.move_to(bounded_step(model, LinearSolver(False), problem, 0.0, 0.0).x)
    assert model.x == pytest.approx(optimize.lsq_linear(A, b, (-0.5, 0.5), "bvls").x)
