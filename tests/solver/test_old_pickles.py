"""The stand-in that old pickles get for `System`. `tests/release` loads whole folders of them."""

import copy

import distributed_kaczmarz as dk
from distributed_kaczmarz.migrations.pickles import find_class


def test_a_pickled_function_can_use_the_class_that_it_gets_for_system():
    System = find_class("distributed_kaczmarz.solver.systems.system", "System", other_object=None)
    made = System(1, 1, lambda i, x: x[0] - 2)
    assert list(copy.copy(made).residuals([5])) == [3]
    assert isinstance(made, dk.System)
    assert isinstance(dk.System.linear([[1]], [1]), System)
    assert not isinstance(dk.Ball(0, 1), System)
