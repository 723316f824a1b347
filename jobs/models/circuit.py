"""The voltages of a square mesh of resistors with diodes, in V, mA and kΩ.

Each node has a resistor to the supply and one to each neighbour. About half of the nodes, in rings,
also have a diode to ground. The currents at a node sum to zero: with a diode that is a nonlinear
equation, and without one it is a hyperplane.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

import distributed_kaczmarz as dk

SUPPLY = 5.0
SATURATION, THERMAL = 2.5e-6, 0.045  # a small silicon diode passes SATURATION · (exp(v / THERMAL) − 1)


class Network(NamedTuple):
    """At voltages v, the resistors bring the currents `feed − conductance @ v` to the nodes."""

    conductance: sparse.csr_array
    feed: np.ndarray
    has_diode: np.ndarray


def network(rng: np.random.Generator, side: int, coupling: float) -> Network:
    path = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    links = sparse.vstack(
        [sparse.kron(sparse.eye_array(side), path), sparse.kron(path, sparse.eye_array(side))]
    )
    to_supply = 1 / rng.uniform(0.95, 1.05, side * side)  # resistors of 5% tolerance
    to_neighbour = coupling / rng.uniform(0.95, 1.05, links.shape[0])
    conductance = sparse.diags_array(to_supply) + links.T @ sparse.diags_array(to_neighbour) @ links
    across = np.linspace(0, 1, side)
    rings = np.sin(16 * (across[:, None] ** 2 + across**2)) > 0
    return Network(sparse.csr_array(conductance), SUPPLY * to_supply, rings.ravel())


@njit
def residual(i, v, nodes, feed, starts, columns, entries):
    """The current that leaves diode i's node."""
    current = SATURATION * math.expm1(v[nodes[i]] / THERMAL) - feed[i]
    for k in range(starts[i], starts[i + 1]):
        current += entries[k] * v[columns[k]]
    return current


@njit
def gradient(i, v, nodes, feed, starts, columns, entries):
    row = slice(starts[i], starts[i + 1])
    diode = SATURATION / THERMAL * math.exp(v[nodes[i]] / THERMAL)
    return columns[row], entries[row] + diode * (columns[row] == nodes[i])


def build(rng: np.random.Generator, side: int = 100, coupling: float = 1.0) -> dk.Problem:
    """side² nodes, with 1 kΩ to the supply and 1 kΩ / coupling between neighbours."""
    conductance, feed, has_diode = network(rng, side, coupling)
    nodes = np.flatnonzero(has_diode)
    rows = conductance[nodes]
    # Data passed as args, and not closed over, lets every instance share one compilation.
    data = (nodes, feed[nodes], rows.indptr, rows.indices, rows.data)
    system = dk.System(len(nodes), side * side, residual, gradient, args=data)
    junctions = dk.Hyperplanes(conductance[~has_diode], feed[~has_diode])
    rails = dk.Box(0, SUPPLY, keep_feasible=True)  # no node of a passive network lies outside them
    return dk.Problem(system, np.zeros(side * side), constraints=[junctions, rails])
