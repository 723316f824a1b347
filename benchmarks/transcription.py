"""The paper's pseudo-code in plain NumPy: the tests' oracle, and the benchmarks' yardstick.

It is written as a careful NumPy user would: residuals of a whole sample at once, sparse gradients,
row norms computed beforehand, updates in place. It shares no code with the package.
"""

import math

import numpy as np


class Exponential:
    def __init__(self, m):
        self.m = self.n = m

    def residuals(self, rows, x):
        return (np.exp(x[rows] - 1) - 1) ** 2

    def row(self, i, x):
        """The residual, and the gradient as (column, value) pairs."""
        e = math.exp(x[i] - 1)
        return (e - 1) ** 2, ((i, 2 * (e - 1) * e),)


class Powell:
    def __init__(self, m):
        self.m, self.n = m, m // 2 + 2
        kind, start = np.arange(m) % 4, np.arange(m) // 4 * 2
        self.first, self.second = start + np.array([0, 2, 1, 0])[kind], start + np.array([1, 3, 2, 3])[kind]
        self.factor, self.constant = np.array([10.0, -1, -2, -1])[kind], np.array([-11.0, 0, 1, 0])[kind]
        self.scale, self.squared = np.sqrt([1, 5, 1, 10])[kind], kind >= 2

    def residuals(self, rows, x):
        form = x[self.first[rows]] + self.factor[rows] * x[self.second[rows]] + self.constant[rows]
        return self.scale[rows] * np.where(self.squared[rows], form * form, form)

    def row(self, row, x):
        i, kind = row // 4 * 2, row % 4
        a, b, c, d = x[i : i + 4].tolist()
        if kind == 0:
            return a + 10 * b - 11, ((i, 1), (i + 1, 10))
        if kind == 1:
            return 5**0.5 * (c - d), ((i + 2, 5**0.5), (i + 3, -(5**0.5)))
        if kind == 2:
            form = b - 2 * c + 1
            return form**2, ((i + 1, 2 * form), (i + 2, -4 * form))
        slope = 2 * 10**0.5 * (a - d)
        return 10**0.5 * (a - d) ** 2, ((i, slope), (i + 3, -slope))


class Draws:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def sample(self, m, beta):
        return self.rng.choice(m, beta, replace=False, shuffle=False)

    def uniform(self):
        return self.rng.random()

    def row(self, m):
        return int(self.rng.random() * m)

    set = row


def solve(
    method, system, draws, rse, max_iter,
    A=None, b=None, inequality=False, squares=None, beta=50, step=1.0, delta=1e-10,
):  # fmt: skip
    """From x = 0.5 until the RSE to x* = 1 is met. Returns x and the number of iterations."""
    x, solution, m = np.full(system.n, 0.5), np.ones(system.n), system.m
    if A is not None and squares is None:
        squares = np.einsum("ij,ij->i", A, A)

    def project(j, x, out=None):
        gap = b[j] - A[j] @ x
        return x if inequality and gap >= 0 else np.add(x, gap / squares[j] * A[j], out=out)

    for iteration in range(max_iter):
        error = x - solution
        if error @ error <= rse * system.n:
            return x, iteration

        if method == "nrk":
            weights = np.cumsum(system.residuals(slice(None), x) ** 2)
            i = int(np.searchsorted(weights, draws.uniform() * weights[-1], side="right"))
        elif method in ("nurk", "psgd"):
            i = draws.row(m)
        else:
            rows = draws.sample(m, beta)
            i = int(rows[np.abs(system.residuals(rows, x)).argmax()])

        residual, gradient = system.row(i, x)
        if residual:
            t = step * residual if method == "psgd" else residual / sum(value**2 for _, value in gradient)
            for column, value in gradient:
                x[column] -= t * value

        if method in ("psgd", "pskm"):
            project(draws.set(len(A)), x, out=x)
        elif method == "apskm":
            i, j = draws.set(len(A)), draws.set(len(A))
            u = project(i, x, out=x)
            x = v = project(j, u)
            if v is not u and np.abs(gap := u - v).max() >= delta:
                across = project(i, v) - u
                x = u - (gap @ gap) / (across @ gap) * across
    return x, max_iter
