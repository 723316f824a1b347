import itertools

import numpy as np
import pytest

import distributed_kaczmarz as dk

T = np.linspace(0, 5, 12)
Y = 2 * np.exp(-0.7 * T) + 0.01 * np.cos(9 * T)


def fitted(fails):
    calls = itertools.count()

    def fun(p):
        if error := fails(next(calls), p):
            raise error
        return p[0] * np.exp(-p[1] * T) - Y

    def jac(p):
        return np.exp(-p[1] * T)[:, None] * np.c_[np.ones(12), -p[0] * T]

    return dk.fit(dk.System.from_vector(12, 2, fun, jac), [2, 0.5]), next(calls)


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("kind", [KeyError, MemoryError, StopIteration, ValueError])
def test_an_error_that_is_not_about_the_point_comes_through_at_every_stage(kind, lasting):
    for first in range(fitted(lambda *_: None)[1]):
        with pytest.raises(kind, match="mine"):
            fitted(lambda k, p, first=first: (k == first or (lasting and k > first)) and kind("mine"))


def test_a_models_own_error_just_beside_the_minimum_does_not_lose_it():
    best = fitted(lambda *_: None)[0].x
    result, _ = fitted(lambda k, p: p[1] > best[1] * 1.0005 and RuntimeError("outside the table"))
    assert (result.success, result.x) == (True, pytest.approx(best))
