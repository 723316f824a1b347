"""Each way of ending is built so that its cause is known, and the message must name that and no other."""

import re

import numpy as np
import pytest

import distributed_kaczmarz as dk

SIGNS = {
    "units": "already met",
    "rounding": "within rounding",
    "slow": "steady but slow",
    "crawl": "crawls along the bound",
    "held": "holds x back",
    "noise": "data are noisy and",
    "minimum": "local minimum",
    "apart": "do not meet",
    "disagree": "sets disagree",
    "early": "too few",
    "conditioning": "ill conditioned",
}
METHODS = [dk.PSKM(), dk.APSKM(3), dk.Method(dk.NURK().rows, projection=dk.PSKM().projection)]
NARROW = np.array([[1, 1], [1, 1.02]])


def causes(result):
    return {cause for cause, sign in SIGNS.items() if sign in result.message}


def linear(A, root):
    return dk.System.linear(A, np.asarray(A) @ root)


def situations(rng):
    A, root, zeros = rng.normal(size=(40, 10)), rng.normal(size=10), np.zeros(10)
    crawl, kept = dk.System.linear([[1000, -1]], [-1]), dk.Box(0, None, keep_feasible=True)
    yield "units", linear(1e-12 * A, root), zeros, None
    yield "rounding", linear(1e12 * A, root), zeros, None
    yield "rounding", linear(A[:3], 1e12 * root), zeros, dk.Hyperplanes(A[3:6], A[3:6] @ root * 1e12)
    yield "slow", linear(NARROW, [1, 2]), [0, 0], None
    yield "crawl", crawl, [0, 0], kept
    yield "crawl", crawl, [0, 0], dk.Box(0, None)
    yield "held", dk.System.linear([[1, 1]], [-1]), [1, 2], kept
    yield "noise", dk.System.linear(A, A @ root + 0.01 * rng.normal(size=40)), zeros, None
    yield "minimum", dk.System(1, 1, lambda i, x: x[0] ** 2 + 1, lambda i, x: 2 * x), [0.3], None
    yield "minimum", dk.System(1, 1, lambda i, x: x[0] ** 2 + 1, lambda i, x: 2 * x), [0], None
    yield "apart", linear(A[:2], root), zeros, [dk.Ball(0, 1), dk.Ball(1, 1)]
    yield "apart", linear(A[:2], root), zeros, dk.Hyperplanes(A, rng.normal(size=40))
    yield "apart", linear(A[:2], root), zeros, [kept, dk.Halfspaces(np.ones(10), -1)]
    yield "disagree", linear(A, root), zeros, [dk.Ball(9, 1), dk.Halfspaces(np.ones(10), 90)]


@pytest.mark.parametrize("method", METHODS)
def test_the_message_names_the_cause_and_no_other(rng, method):
    for cause, system, x0, sets in situations(rng):
        result = dk.solve(system, x0, method, sets, max_iter=5000)
        assert causes(result) == {cause}, result.message


def test_a_healthy_solve_gets_no_advice(rng):
    system = linear(rng.normal(size=(40, 10)), np.ones(10))
    first = dk.solve(system, np.zeros(10))
    for result in first, dk.solve(system, first.x):
        assert result.message.endswith(").")
    assert causes(dk.solve(system, np.zeros(10), max_iter=5)) == {"early"}


@pytest.mark.parametrize("stop", [{"tol": 1e-6}, {"residual_norm": 1e-5}, {"rse": 1e-9, "solution": [1, 2]}])
def test_the_forecast_comes_true(stop):
    system = linear(NARROW, [1, 2])
    message = dk.solve(system, [0, 0], max_iter=10_000, **stop).message
    more = int(re.search(r"about ([\d,]+) more", message)[1].replace(",", ""))
    assert dk.solve(system, [0, 0], **stop).iterations - 10_000 == pytest.approx(more, rel=0.1)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_advised_tol_gives_the_root(rng, scale):
    system = linear(scale * rng.normal(size=(40, 10)), root := rng.normal(size=10))
    tol = re.findall(r"tol=([\de.+-]*\d)", dk.solve(system, np.zeros(10), max_iter=5000).message)[-1]
    result = dk.solve(system, np.zeros(10), tol=float(tol))
    assert result.success
    np.testing.assert_allclose(result.x, root, atol=1e-6)


def test_sets_that_meet_at_a_small_angle_are_not_said_to_miss():
    nothing, planes = dk.System.linear(np.empty((0, 2)), []), dk.Hyperplanes(NARROW, [3, 3.04])
    assert causes(dk.solve(nothing, [0, 0], constraints=planes, max_iter=5000)) <= {"slow", "conditioning"}


def test_a_callback_is_quoted_unless_it_said_true():
    def stop_with(answer):
        return dk.solve(linear(NARROW, [1, 2]), [0, 0], callback=lambda k, x: answer).message

    assert "it returned 37," in stop_with(37)
    assert "returned" not in stop_with(True)
    with pytest.raises(dk.InputError, match="not ndarray"):
        stop_with(np.ones(2))


def test_gathering_evidence_changes_no_result():
    seen, balls = [], [dk.Ball(0, 1), dk.Ball(3, 1)]
    result = dk.solve(
        linear(NARROW, [1, 2]), [0, 0], constraints=balls, max_iter=500, callback=lambda k, x: seen.append(x)
    )
    assert causes(result) == {"apart"}
    assert (list(result.x), result.projection_count, result.gradient_count) == (list(seen[-1]), 500, 500)


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        (lambda line: dk.solve(np.sin, [1]), "from_vector"),
        (lambda line: dk.solve(dk.System(1, 1, lambda x: x), [1]), "from_vector"),
        (lambda line: dk.solve(line, [0], dk.Auto), r"Auto\(\)"),
        (lambda line: dk.solve(line, [0], "auto"), r"dk.Auto\(\)"),
        (lambda line: dk.solve(line, [0], dk.Box(0, 1)), "constraints="),
        (lambda line: dk.fit(line, [0], dk.Auto()), "fit takes no method"),
        (lambda line: dk.Box([0, None], 9), "-np.inf"),
    ],
)
def test_a_first_mistake_is_told_what_to_write(mistake, hint):
    with pytest.raises(dk.InputError, match=hint):
        mistake(linear([[1]], [1]))
