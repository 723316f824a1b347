import numpy as np
import pytest

import distributed_kaczmarz as dk


def residual(i, x):
    return x[i] ** 2 * x[(i + 1) % 40] - np.exp(x[i - 1])


def gradient(i, x):
    return [i, (i + 1) % 40, (i - 1) % 40], [2 * x[i] * x[(i + 1) % 40], x[i] ** 2, -np.exp(x[i - 1])]


@pytest.mark.parametrize(
    ("spoil", "column"),
    [
        (lambda columns, values: (columns, [values[0], 1.01 * values[1], values[2]]), 18),
        (lambda columns, values: (columns[:2], values[:2]), 16),
        (lambda columns, values: ([*columns, 3], [*values, 1.0]), 3),
        (lambda columns, values: (columns, [np.nan, *values[1:]]), 17),
    ],
    ids=["one per cent", "missing entry", "extra entry", "nan"],
)
def test_the_wrong_row_and_column_are_named(rng, spoil, column):
    system = dk.System(40, 40, residual, lambda i, x: spoil(*gradient(i, x)) if i == 17 else gradient(i, x))
    with pytest.raises(dk.InputError, match=f"row 17 is wrong: at column {column} "):
        dk.check_gradient(system, rng.uniform(1, 2, 40))


@pytest.mark.parametrize(
    ("system", "x"),
    [
        (dk.System(40, 40, residual, gradient), np.zeros(40)),
        (dk.System(40, 40, residual, gradient), np.geomspace(1e-9, 50, 40)),
        (dk.System(1, 1, lambda i, x: (x[0] - 1) ** 3, lambda i, x: 3 * (x - 1) ** 2), [1]),
        (dk.System(1, 1, lambda i, x: np.log(x[0]), lambda i, x: 1 / x), [1e-20]),
        (dk.System.linear([[1, 2]], [3], inequality=True), [1, 1]),
        (dk.System.linear([[1, 2]], [3], inequality=True), [0, 0]),
        (dk.System(1, 1, lambda i, x: np.cos(x[0]) - 1, lambda i, x: -np.sin(x)), [1e-6]),
        (
            dk.System(1, 2, lambda i, x: np.exp(x[0]) - 1 + x[1], lambda i, x: [np.exp(x[0]), 1]),
            [1e-12, 2e-12],
        ),
    ],
    ids=[
        "zeros",
        "many scales",
        "triple root",
        "edge of the domain",
        "kink",
        "slack inequality",
        "flat",
        "lost",
    ],
)
def test_right_gradients_pass(system, x):
    assert dk.check_gradient(system, x) is None


@pytest.mark.parametrize("tiny", [1e-3, 1e-7, 1e-30])
@pytest.mark.parametrize("slope", [-1, 0, 1.01])
def test_a_wrong_slope_is_found_at_a_tiny_entry(tiny, slope):
    system = dk.System(1, 2, lambda i, x: x[0] + x[1] - 1, lambda i, x: [1, slope])
    with pytest.raises(dk.InputError, match=r"at column 1 .* give (1|0\.99+\d*|1\.00+\d*)\.$"):
        dk.check_gradient(system, [1, tiny])


@pytest.mark.parametrize("offset", [1e3, 2459000.5, 1.7e9])
def test_a_narrow_peak_far_from_zero_is_no_fault_of_the_gradient(offset):
    days = offset + np.linspace(-0.1, 0.1, 21)

    def peak(p):
        return p[0] * np.exp(-(((days - p[1]) / 0.03) ** 2))

    def slopes(p, factor):
        return np.c_[peak(p) / p[0], peak(p) * factor * (days - p[1]) / 0.03**2]

    dk.check_gradient(dk.System.from_vector(21, 2, peak, lambda p: slopes(p, 2)), [1, offset + 0.005])
    with pytest.raises(dk.InputError, match="column 1"):
        dk.check_gradient(dk.System.from_vector(21, 2, peak, lambda p: slopes(p, -2)), [1, offset + 0.005])


def test_single_precision_is_no_fault_of_the_gradient(rng):
    def fun(x):
        return np.exp(np.float32(x)) + np.float32(20)

    x = rng.uniform(0.5, 2, 500)
    dk.check_gradient(dk.System.from_vector(500, 500, fun, lambda x: np.diag(np.exp(x))), x)
    with pytest.raises(dk.InputError, match="is wrong"):
        dk.check_gradient(dk.System.from_vector(500, 500, fun, lambda x: np.diag(2 * np.exp(x))), x)
