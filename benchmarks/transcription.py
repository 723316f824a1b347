"""The paper's pseudocode in plain NumPy: the tests' oracle, and the benchmarks' yardstick.

It is written as a careful NumPy user would: residuals of a whole sample at once, sparse gradients, row norms
computed beforehand, and updates in place. It shares no code with the package.

An iteration chooses a row i, steps along its gradient, and may then project onto constraints:

    Method    Row                                     Step                  Projection
    nrk       with probability fᵢ² / ‖f‖²             −fᵢ ∇fᵢ / ‖∇fᵢ‖²      none
    nurk      uniformly                               the same              none
    nskm      the largest |fᵢ| of β random rows       the same              none
    pskm      as nskm                                 the same              onto one random set
    apskm     as nskm                                 the same              onto two, with extrapolation
    psgd      uniformly                               −step · fᵢ ∇fᵢ        onto one random set

Source: Zhang, Bao, Li and Wang (2022). docs/methods.md has the formulas.
"""

import math

import numpy as np
from scipy import sparse

Rows = np.ndarray | slice
Gradient = tuple[tuple[int, float], ...]  # (column, value) for each entry that is not zero


class Exponential:
    """The system fᵢ(x) = (exp(xᵢ − 1) − 1)², with m equations and unknowns."""

    def __init__(self, m: int) -> None:
        self.m = m
        self.n = m

    def residuals(self, rows: Rows, x: np.ndarray) -> np.ndarray:
        return (np.exp(x[rows] - 1) - 1) ** 2

    def row(self, i: int, x: np.ndarray) -> tuple[float, Gradient]:
        """Return one residual and its gradient."""
        e = math.exp(x[i] - 1)
        return (e - 1) ** 2, ((i, 2 * (e - 1) * e),)

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """Return the whole Jacobian, which only SciPy's solvers need."""
        return sparse.diags_array(2 * (np.exp(x - 1) - 1) * np.exp(x - 1), format="csr")


class Powell:
    """Powell's chained singular function, shifted so that its root is all ones.

    Each group of four equations has four adjacent unknowns (a, b, c, d), and the next group begins at c:

        a + 10b − 11,    √5 (c − d),    (b − 2c + 1)²,    √10 (a − d)².

    So that many rows can be computed at once, each is stored as `scale` times a linear form or its square.
    The form is x[first] + factor · x[second] + constant.
    """

    def __init__(self, m: int) -> None:
        self.m = m
        self.n = m // 2 + 2
        kind = np.arange(m) % 4
        start = np.arange(m) // 4 * 2
        self.first = start + np.array([0, 2, 1, 0])[kind]
        self.second = start + np.array([1, 3, 2, 3])[kind]
        self.factor = np.array([10.0, -1, -2, -1])[kind]
        self.constant = np.array([-11.0, 0, 1, 0])[kind]
        self.scale = np.sqrt([1, 5, 1, 10])[kind]
        self.squared = kind >= 2

    def residuals(self, rows: Rows, x: np.ndarray) -> np.ndarray:
        form = x[self.first[rows]] + self.factor[rows] * x[self.second[rows]] + self.constant[rows]
        return self.scale[rows] * np.where(self.squared[rows], form * form, form)

    def row(self, row: int, x: np.ndarray) -> tuple[float, Gradient]:
        """Return one residual and its gradient."""
        i = row // 4 * 2
        kind = row % 4
        a, b, c, d = x[i : i + 4].tolist()
        if kind == 0:
            return a + 10 * b - 11, ((i, 1), (i + 1, 10))
        if kind == 1:
            return 5**0.5 * (c - d), ((i + 2, 5**0.5), (i + 3, -(5**0.5)))
        if kind == 2:
            form = b - 2 * c + 1
            return form**2, ((i + 1, 2 * form), (i + 2, -4 * form))
        derivative = 2 * 10**0.5 * (a - d)
        return 10**0.5 * (a - d) ** 2, ((i, derivative), (i + 3, -derivative))

    def jacobian(self, x: np.ndarray) -> sparse.csr_array:
        """Return the whole Jacobian, which only SciPy's solvers need."""
        form = x[self.first] + self.factor * x[self.second] + self.constant
        derivative = self.scale * np.where(self.squared, 2 * form, 1)
        data = np.c_[derivative, derivative * self.factor].ravel()
        indices = np.c_[self.first, self.second].ravel()
        indptr = 2 * np.arange(self.m + 1)
        return sparse.csr_array((data, indices, indptr), shape=(self.m, self.n))


System = Exponential | Powell


class Draws:
    """The random choices of `solve`. The tests put the package's own choices in its place."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def sample(self, m: int, beta: int) -> np.ndarray:
        """Draw β different rows out of m."""
        return self.rng.choice(m, beta, replace=False, shuffle=False)

    def uniform(self) -> float:
        return self.rng.random()

    def row(self, m: int) -> int:
        """Draw one row out of m."""
        return int(self.rng.random() * m)

    def set(self, count: int) -> int:
        """Draw one constraint out of `count`."""
        return int(self.rng.random() * count)


def solve(
    method: str,
    system: System,
    draws: Draws,
    rse: float,
    max_iter: int,
    A: np.ndarray | None = None,
    b: np.ndarray | None = None,
    inequality: bool = False,
    squares: np.ndarray | None = None,
    beta: int = 50,
    step: float = 1.0,
    delta: float = 1e-10,
) -> tuple[np.ndarray, int]:
    """Iterate from x = 0.5 until the RSE to x* = 1 is at most `rse`. Return x and the number of iterations.

    The constraints are Ax ≤ b if `inequality` is true, and otherwise Ax = b. `squares` may give the squared
    norms of A's rows. `step` is PSGD's. APSKM extrapolates only if its second projection has changed some
    unknown by at least `delta`.

    The loop is not split into functions, whose calls would be charged to NumPy in the benchmarks.
    """
    m = system.m
    x = np.full(system.n, 0.5)
    solution = np.ones(system.n)
    if A is not None and squares is None:
        squares = np.einsum("ij,ij->i", A, A)

    def project(j: int, point: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return the projection onto set j, which is `point` itself if that is within a halfspace."""
        slack = b[j] - A[j] @ point
        if inequality and slack >= 0:
            return point
        return np.add(point, slack / squares[j] * A[j], out=out)

    for iteration in range(max_iter):
        error = x - solution
        if error @ error <= rse * system.n:
            return x, iteration

        if method == "nrk":
            cumulative = np.cumsum(system.residuals(slice(None), x) ** 2)
            i = int(np.searchsorted(cumulative, draws.uniform() * cumulative[-1], side="right"))
        elif method in ("nurk", "psgd"):
            i = draws.row(m)
        else:
            rows = draws.sample(m, beta)
            i = int(rows[np.abs(system.residuals(rows, x)).argmax()])

        residual, gradient = system.row(i, x)
        if residual != 0:
            t = step * residual if method == "psgd" else residual / sum(value**2 for _, value in gradient)
            for column, value in gradient:
                x[column] -= t * value

        if method in ("psgd", "pskm"):
            project(draws.set(len(A)), x, out=x)
        elif method == "apskm":
            first_set = draws.set(len(A))
            second_set = draws.set(len(A))
            u = project(first_set, x, out=x)
            v = project(second_set, u)
            x = v
            if v is not u:
                gap = u - v
                if np.abs(gap).max() >= delta:
                    # Go from u through v's projection onto the first set, as far as the second set's plane.
                    direction = project(first_set, v) - u
                    x = u - (gap @ gap) / (direction @ gap) * direction
    return x, max_iter
