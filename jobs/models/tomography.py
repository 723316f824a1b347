"""Impedance tomography: the conductances inside a square grid of resistors, from currents at its edge.

Each line of the grid ends in an electrode on both sides. One electrode is driven at 1 V while the others
are held at 0 V, and the current out of one of those is measured. The unknowns are the resistors'
conductances x, and each pair of electrodes (p, q) gives one equation, in relative terms:

    current(x; p, q) / measured(p, q) − 1 = 0.

To compute the currents is itself a linear problem, Kirchhoff's law for the inner nodes' voltages. Its
solution gives the Jacobian too. Let dₚ hold the voltage drop across each resistor when p is driven. Then, by
reciprocity, the gradient of current(x; p, q) is the elementwise product −dₚ d_q.

With noise the equations have no root, and `dk.fit` finds their least-squares solution.

The model shows a vector function in plain Python that calls SciPy.

Source: Zhang, Bao, Li and Wang (2022) name impedance tomography as a source of such systems. This grid is
synthetic.
"""

from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

import distributed_kaczmarz as dk

Node = tuple[int, int]


class Grid:
    """A grid of side × side inner nodes, at (1, 1) to (side, side), with 4 · side electrodes around them.

    Attributes
    ----------
    resistors : list of (Node, Node)
        The two ends of each resistor, in the order of the unknowns.
    pairs : list of (int, int)
        The driven and the measured electrode of each equation. Electrodes are numbered in the order of their
        coordinates.
    """

    def __init__(self, side: int) -> None:
        horizontal: list[tuple[Node, Node]] = []
        for y in range(1, side + 1):
            for left, right in pairwise(range(side + 2)):
                horizontal.append(((left, y), (right, y)))
        vertical = [(start[::-1], end[::-1]) for start, end in horizontal]
        self.resistors = horizontal + vertical

        # The incidence matrix maps the nodes' voltages to the drops across the resistors.
        nodes = sorted({node for ends in self.resistors for node in ends})
        column_of = {node: column for column, node in enumerate(nodes)}
        incidence = np.zeros((len(self.resistors), len(nodes)))
        for row, (start, end) in enumerate(self.resistors):
            incidence[row, column_of[start]] = 1
            incidence[row, column_of[end]] = -1
        is_inner = np.array([min(node) > 0 and max(node) <= side for node in nodes])
        self._inner_incidence = incidence[:, is_inner]
        self._electrode_incidence = incidence[:, ~is_inner]

        self.pairs = list(combinations(range(4 * side), 2))
        self._driven, self._measured = np.transpose(self.pairs)

    def sensitivities(self, conductances: np.ndarray) -> np.ndarray:
        """Return the Jacobian of the currents, with a row for each pair and a column for each resistor."""
        weighted = self._inner_incidence.T * conductances
        laplacian = weighted @ self._inner_incidence
        # The inner voltages have a column for each driven electrode, and the drops a row.
        voltages = cho_solve(cho_factor(laplacian), -weighted @ self._electrode_incidence)
        drops = (self._inner_incidence @ voltages + self._electrode_incidence).T
        return -drops[self._driven] * drops[self._measured]

    def currents(self, conductances: np.ndarray) -> np.ndarray:
        """Return the current of each pair of electrodes."""
        # They are homogeneous of degree 1 in the conductances, so Euler's theorem gives them as J x.
        return self.sensitivities(conductances) @ conductances


class Experiment(NamedTuple):
    """A grid, its true conductances, and the currents that were measured on it."""

    grid: Grid
    truth: np.ndarray
    measured: np.ndarray


def misfits(x: np.ndarray, grid: Grid, measured: np.ndarray) -> np.ndarray:
    """Return the relative error of each current, for the conductances x."""
    return grid.currents(x) / measured - 1


def jacobian(x: np.ndarray, grid: Grid, measured: np.ndarray) -> np.ndarray:
    """Return the Jacobian of `misfits`."""
    return grid.sensitivities(x) / measured[:, None]


def experiment(rng: np.random.Generator, side: int, noise: float) -> Experiment:
    """Draw conductances from ½ to 2, and measure their currents with a relative error of `noise`."""
    grid = Grid(side)
    truth = 2 ** rng.uniform(-1, 1, len(grid.resistors))
    exact = grid.currents(truth)
    measured = exact * rng.lognormal(0, noise, len(exact))
    return Experiment(grid, truth, measured)


def build(rng: np.random.Generator, side: int = 3, noise: float = 0.0) -> dk.Problem:
    """Build the problem of a grid with random conductances from ½ to 2, which starts from all ones.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the conductances and the noise.
    side : int
        The number of inner nodes along each side of the grid.
    noise : float
        The relative error of each measured current, as a standard deviation.

    Returns
    -------
    dk.Problem
        Its x is in the order of `Grid.resistors`, and its `solution` holds the true conductances.
    """
    grid, truth, measured = experiment(rng, side, noise)
    system = dk.System.from_vector(len(measured), len(truth), misfits, jacobian, args=(grid, measured))
    # x must never leave this box, since the Cholesky factorisation needs positive conductances.
    plausible = dk.Box(0.1, 10, keep_feasible=True)
    return dk.Problem(system, np.ones(len(truth)), solution=truth, constraints=plausible)
