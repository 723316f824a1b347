"""What each built-in method declares about itself."""

import numpy as np
import pytest
from fixtures.built_ins import CONSTRAINTS, METHODS, PROBLEMS

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods.catalogue import iteration_kind


def test_the_catalogues_hold_just_the_public_builders():
    """Other tests go through the public names, and so cover all that a job can name."""
    assert dk.methods.METHODS == METHODS
    assert dk.problems.PROBLEMS == PROBLEMS
    assert dk.problems.CONSTRAINTS == CONSTRAINTS


@pytest.mark.parametrize("name", METHODS)
def test_single_row_is_declared_by_just_the_methods_that_take_one_gradient_an_iteration(name):
    rng = np.random.default_rng(0)
    system = dk.System.linear(rng.normal(size=(30, 30)), rng.choice([-5.0, 5.0], 30))
    parameters = {"step": 0.01} if name in ("sgd", "psgd") else {}
    result = dk.solve(system, np.full(30, 1 / 30), METHODS[name](**parameters), max_iter=20, seed=0)
    takes_one_gradient = 0 < result.gradient_count <= result.iterations
    assert (iteration_kind(name, parameters) == "single row") == takes_one_gradient


def test_a_wrapper_has_the_iterations_of_its_base():
    assert iteration_kind("heavy_ball", {"base": "NGABK"}) == "own"
    assert iteration_kind("heavy_ball", {"base": "tail_average"}) == "single row"


def test_nothing_is_declared_for_a_method_that_is_not_built_in():
    assert iteration_kind("method.py:mine", {}) is None
    assert iteration_kind("tail_average", {"base": "<mine>"}) is None
