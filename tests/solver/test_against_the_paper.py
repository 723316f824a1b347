"""Each method, fed the same draws, follows the NumPy transcription of the paper's pseudo-code."""

import hashlib

import numpy as np
import pytest
import transcription
from scipy.sparse import csr_array

import distributed_kaczmarz as dk


class SameDraws:
    """wyrand and a partial Fisher-Yates shuffle, in Python's integers."""

    def __init__(self, seed, m):
        digest = hashlib.sha256(str(seed).encode()).digest()
        self.state = [int.from_bytes(digest[k : k + 8], "little") for k in (0, 8)]
        self.order = list(range(m))

    def below(self, limit, stream=0):
        state = self.state[stream] = (self.state[stream] + 0x2D358DCCAA6C78A5) % 2**64
        high, low = divmod(state * (state ^ 0x8BB84B93962EACC9), 2**64)
        return (high ^ low) * limit >> 64

    def sample(self, m, beta):
        for k in range(beta):
            other = k + self.below(m - k)
            self.order[k], self.order[other] = self.order[other], self.order[k]
        return np.array(self.order[:beta])

    def uniform(self):
        return self.below(2**53) / 2**53

    def row(self, m):
        return self.below(m)

    def set(self, count):
        return self.below(count, stream=1)


PROBLEMS = {
    "exponential": (dk.problems.exponential, transcription.Exponential, 0.5),
    "powell": (dk.problems.powell, transcription.Powell, 0.005),
}


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(("label", "method"), [("nskm", dk.NSKM(7)), ("nurk", dk.NURK()), ("nrk", dk.NRK())])
def test_unconstrained_methods_stop_where_the_transcription_does(rng, name, label, method):
    build, plain, _ = PROBLEMS[name]
    problem = build(rng, 600)
    x, iterations = transcription.solve(label, plain(600), SameDraws(3, 600), 1e-5, 50_000, beta=7)
    result = dk.solve(problem.system, problem.x0, method, solution=problem.solution, rse=1e-5, seed=3)
    assert (result.status, result.iterations) == ("converged", iterations)
    np.testing.assert_allclose(result.x, x, rtol=1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("label", ["psgd", "pskm", "apskm"])
@pytest.mark.parametrize("inequality", [False, True])
@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize("layout", [np.asarray, csr_array])
def test_projected_methods_stop_where_the_transcription_does(rng, name, label, inequality, coherent, layout):
    build, plain, step = PROBLEMS[name]
    problem = build(rng, 100)
    shape = (20, problem.system.n)
    A = -rng.uniform(0.7, 1, shape) if coherent else rng.standard_normal(shape)
    b = A.sum(axis=1) + inequality * np.abs(rng.standard_normal(20))
    method = {"psgd": dk.PSGD(step), "pskm": dk.PSKM(7), "apskm": dk.APSKM(7)}[label]
    sets = (dk.Halfspaces if inequality else dk.Hyperplanes)(layout(A), b)

    x, iterations = transcription.solve(
        label, plain(100), SameDraws(5, 100), 1e-4, 3000, A, b, inequality, beta=7, step=step
    )
    result = dk.solve(
        problem.system, problem.x0, method, sets, solution=problem.solution, rse=1e-4, max_iter=3000, seed=5
    )
    assert result.iterations == iterations
    np.testing.assert_allclose(result.x, x, rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "residuals", "projections"),
    [(dk.NSKM(7), 7, 0), (dk.NURK(), 1, 0), (dk.NRK(), 200, 0), (dk.PSKM(7), 7, 1), (dk.PSGD(0.1), 1, 1)],
)
def test_work_is_counted_as_the_paper_defines_an_iteration(rng, method, residuals, projections):
    problem = dk.problems.exponential(rng, 200)
    sets = dk.problems.gaussian(rng, problem, 5) if projections else None
    result = dk.solve(problem.system, problem.x0, method, sets, max_iter=40)
    assert (result.residual_count, result.gradient_count, result.projection_count) == (
        40 * residuals,
        40,
        40 * projections,
    )
