"""Our elementary functions, against the C library's."""

import numba
import numpy as np

from distributed_kaczmarz.solver.elementary import atan, exp, expm1, log, sin_cos


@numba.njit
def row(z):
    return expm1(z), exp(z), atan(z), *sin_cos(z)


def table(points):
    return np.transpose([row(z) for z in points])


def test_they_are_within_a_few_last_bits(rng):
    z = np.r_[rng.uniform(-700, 700, 5000), rng.uniform(-2, 2, 5000), 10.0 ** rng.uniform(-300, 0, 500), 0]
    for ours, theirs, ulps in zip(
        table(z), [np.expm1, np.exp, np.arctan, np.sin, np.cos], [2, 2, 5, 3, 3], strict=True
    ):
        np.testing.assert_array_max_ulp(ours, theirs(z), maxulp=ulps)


def test_the_logarithm_is_within_a_few_last_bits_over_the_whole_range(rng):
    compiled = numba.njit(lambda z: log(z))
    z = np.r_[10.0 ** rng.uniform(-323, 308, 3000), rng.uniform(0.5, 2, 3000), 1]
    np.testing.assert_array_max_ulp([compiled(each) for each in z], np.log(z), maxulp=3)
    edges = [compiled(each) for each in (0.0, np.inf, -1.0, np.nan)]
    np.testing.assert_array_equal(edges, [-np.inf, np.inf, np.nan, np.nan])


def test_huge_arguments_give_the_limits_and_nan_stays_nan():
    z = np.array([-1e300, -1e9, 1e9, 1e300, np.nan])
    _, exps, angles, sines, cosines = table(z)
    np.testing.assert_array_equal(exps, [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(angles, np.arctan(z), rtol=1e-15)
    np.testing.assert_allclose(sines[1:3], np.sin(z[1:3]), atol=np.spacing(1e9))
    np.testing.assert_allclose(sines**2 + cosines**2, [1, 1, 1, 1, np.nan])
