"""The conductances inside a square grid of resistors, from measurements at its edge.

Each line of the grid ends in an electrode on both sides. One electrode is held at 1 V and the rest
at 0 V, and the current out of another is measured. Every pair of electrodes gives one equation.
"""

from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import cho_factor, cho_solve

import distributed_kaczmarz as dk


class Grid:
    """side × side inner nodes, at (1, 1) to (side, side), and 4 · side electrodes around them."""

    def __init__(self, side: int) -> None:
        across = [((a, y), (b, y)) for y in range(1, side + 1) for a, b in pairwise(range(side + 2))]
        self.resistors = across + [(start[::-1], end[::-1]) for start, end in across]
        nodes = sorted({node for ends in self.resistors for node in ends})
        incidence = np.array(
            [[(node == a) - (node == b) for node in nodes] for a, b in self.resistors], float
        )
        inside = np.array([min(node) > 0 and max(node) <= side for node in nodes])
        self._inner, self._outer = incidence[:, inside], incidence[:, ~inside]
        self.pairs = list(combinations(range(4 * side), 2))
        self._driven, self._measured = np.transpose(self.pairs)

    def sensitivities(self, conductances: np.ndarray) -> np.ndarray:
        """The gradient of each pair's current. By reciprocity it is a product of voltage drops."""
        weighted = self._inner.T * conductances
        voltages = cho_solve(cho_factor(weighted @ self._inner), -weighted @ self._outer)
        drops = (self._inner @ voltages + self._outer).T  # across each resistor, for each driven electrode
        return -drops[self._driven] * drops[self._measured]

    def currents(self, conductances: np.ndarray) -> np.ndarray:
        """They scale with the conductances, so Euler's theorem gives them from their gradients."""
        return self.sensitivities(conductances) @ conductances


def misfits(x, grid, measured):
    return grid.currents(x) / measured - 1


def jacobian(x, grid, measured):
    return grid.sensitivities(x) / measured[:, None]


def experiment(rng: np.random.Generator, side: int, noise: float) -> tuple[Grid, np.ndarray, np.ndarray]:
    """A grid, its true conductances, and the measured currents."""
    grid = Grid(side)
    truth = 2 ** rng.uniform(-1, 1, len(grid.resistors))
    exact = grid.currents(truth)
    return grid, truth, exact * rng.lognormal(0, noise, len(exact))


def build(rng: np.random.Generator, side: int = 3, noise: float = 0.0) -> dk.Problem:
    """Random conductances from ½ to 2, and currents measured with a relative error of `noise`."""
    grid, truth, measured = experiment(rng, side, noise)
    system = dk.System.from_vector(len(measured), len(truth), misfits, jacobian, args=(grid, measured))
    plausible = dk.Box(0.1, 10, keep_feasible=True)  # only positive conductances can be factored
    return dk.Problem(system, np.ones(len(truth)), solution=truth, constraints=plausible)
