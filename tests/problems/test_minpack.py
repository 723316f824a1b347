"""MINPACK's systems, against other formulas, and the figures of Moré, Garbow and Hillstrom (1981)."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from scipy.optimize import least_squares

import distributed_kaczmarz as dk
from distributed_kaczmarz.problems.minpack import RUNS

K = np.arange(1, 9)
T = K / 9


def half_gradient(function):
    return lambda x: np.array([function(x + 1e-30j * e).imag * 0.5e30 for e in np.eye(len(x))])


def watsons_squares(x):
    p, t = Polynomial(x), np.arange(1, 30) / 29
    return np.sum((p.deriv()(t) - p(t) ** 2 - 1) ** 2) + x[0] ** 2 + (x[1] - x[0] ** 2 - 1) ** 2


def woods_squares(x):
    a, b, c, d = x
    valleys = 100 * (b - a * a) ** 2 + 90 * (d - c * c) ** 2
    return valleys + (1 - a) ** 2 + (1 - c) ** 2 + 10 * (b + d - 2) ** 2 + (b - d) ** 2 / 10


def chebyquad(x):
    polynomials = [Chebyshev.basis(k, domain=[0, 1]) for k in K]
    return [p(x).mean() - p.integ(lbnd=0)(1) + p.integ(lbnd=0)(0) for p in polynomials]


def boundary_value(x):
    return (x + T + 1) ** 3 / 162 - np.diff(x, 2, prepend=0, append=0)


def helical_valley(x):
    turns = (np.arctan2(x[1], x[0]) / (2 * np.pi) + 0.25) % 1 - 0.25
    return [10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]]


def broyden_banded(x):
    band = np.tri(8, k=1) - np.tri(8, k=-6) - np.eye(8)
    return x * (2 + 5 * x**2) + 1 - band @ (x + x**2)


FORMULAS = {
    "powell_singular": lambda x: dk.problems.powell(None, 4).system.residuals(x + 1),
    "powell_badly_scaled": lambda x: [1e4 * x.prod() - 1, np.exp(-x).sum() - 1.0001],
    "wood": lambda x: half_gradient(woods_squares)(x) * [1, 2, 1, 2],
    "helical_valley": helical_valley,
    "watson": half_gradient(watsons_squares),
    "chebyquad": chebyquad,
    "boundary_value": boundary_value,
    "integral_equation": lambda x: np.linalg.solve(-np.diff(np.eye(10), 2)[1:-1], boundary_value(x)),
    "trigonometric": lambda x: 8 - np.cos(x).sum() + K * (1 - np.cos(x)) - np.sin(x),
    "variably_dimensioned": half_gradient(
        lambda x: (x - 1) @ (x - 1) + (K @ (x - 1)) ** 2 + (K @ (x - 1)) ** 4
    ),
    "broyden_banded": broyden_banded,
}


@pytest.mark.parametrize("name", FORMULAS)
def test_residuals_are_those_of_the_formula(rng, name):
    sized = "m" in dict(RUNS)[name]
    system = getattr(dk.problems, name)(None, *[8] * sized).system
    for x in rng.uniform(-2, 2, (10, system.n)):
        np.testing.assert_allclose(system.residuals(x), FORMULAS[name](x), rtol=1e-10, atol=1e-12)


def least_point(problem):
    return least_squares(problem.system.residuals, problem.x0, method="lm", xtol=1e-14, ftol=1e-14)


def test_the_standard_starts_lead_to_the_published_minima():
    assert least_point(dk.problems.powell_badly_scaled(None)).x == pytest.approx([1.098e-5, 9.106], rel=2e-4)
    assert watsons_squares(least_point(dk.problems.watson(None, 6)).x) == pytest.approx(2.28767e-3, rel=1e-5)
    assert 2 * least_point(dk.problems.chebyquad(None, 8)).cost == pytest.approx(3.51687e-3, rel=1e-5)


def test_there_are_55_runs_of_14_systems_and_a_factor_scales_each_start():
    assert (len(RUNS), len(dict(RUNS))) == (55, 14)
    for name, parameters in RUNS:
        builder, factor = getattr(dk.problems, name), parameters["factor"]
        standard = builder(None, **parameters | {"factor": 1}).x0
        expected = np.full(len(standard), factor) if name == "watson" and factor > 1 else factor * standard
        assert np.array_equal(builder(None, **parameters).x0, expected)
