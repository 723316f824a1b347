"""The voltages in a square mesh of resistors and diodes. The units are V, mA and kΩ.

Each node has a resistor to the supply, and one to each of its neighbours. About half of the nodes, which lie
in rings, also have a diode to ground. The unknowns are the nodes' voltages v.

By Kirchhoff's current law, the currents that leave a node sum to zero. Let G be the conductance matrix of
the resistors, and c the current that the supply would feed to each node at 0 V. With Shockley's equation
for the diodes, node k gives

    (G v)ₖ − cₖ + SATURATION · (exp(vₖ / THERMAL) − 1) = 0    if it has a diode,
    (G v)ₖ − cₖ = 0                                           if it has none.

The first kind are the system's equations. The second kind are linear, so they are given as hyperplanes.

The model shows compiled rows with sparse gradients, whose data are passed in `args`.

Source: Zhang, Bao, Li and Wang (2022) name circuits as a source of such systems. This mesh is synthetic.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

import distributed_kaczmarz as dk

SUPPLY = 5.0  # V
SATURATION = 2.5e-6  # mA: the saturation current of a small silicon diode
THERMAL = 0.045  # V: the rise in voltage that multiplies its current by e


class Network(NamedTuple):
    """A circuit. At voltages v, its resistors bring the currents `feed − conductance @ v` to the nodes."""

    conductance: sparse.csr_array  # G
    feed: np.ndarray  # c
    has_diode: np.ndarray  # a boolean for each node


def network(rng: np.random.Generator, side: int, coupling: float) -> Network:
    """Draw a mesh of side × side nodes, numbered row by row, from resistors of 5% tolerance."""
    # An incidence matrix has a row for each resistor, with 1 and −1 at the nodes that it joins.
    line_incidence = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    horizontal = sparse.kron(sparse.eye_array(side), line_incidence)
    vertical = sparse.kron(line_incidence, sparse.eye_array(side))
    incidence = sparse.vstack([horizontal, vertical])

    to_supply = 1 / rng.uniform(0.95, 1.05, side * side)
    to_neighbour = coupling / rng.uniform(0.95, 1.05, incidence.shape[0])
    conductance = sparse.diags_array(to_supply) + incidence.T @ sparse.diags_array(to_neighbour) @ incidence

    position = np.linspace(0, 1, side)
    squared_radius = position[:, None] ** 2 + position**2
    in_ring = np.sin(16 * squared_radius) > 0
    return Network(sparse.csr_array(conductance), SUPPLY * to_supply, in_ring.ravel())


@njit
def residual(
    i: int,
    v: np.ndarray,
    nodes: np.ndarray,
    feed: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> float:
    """Return the net current that leaves the node of diode i, which is `nodes[i]`.

    `feed` holds c at the diodes' nodes, and (indptr, indices, data) their rows of G, in CSR form.
    """
    current = SATURATION * math.expm1(v[nodes[i]] / THERMAL) - feed[i]
    for k in range(indptr[i], indptr[i + 1]):
        current += data[k] * v[indices[k]]
    return current


@njit
def gradient(
    i: int,
    v: np.ndarray,
    nodes: np.ndarray,
    feed: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient of residual i as (columns, values): G's row, plus the diode's conductance."""
    row = slice(indptr[i], indptr[i + 1])
    columns = indices[row]
    diode_conductance = SATURATION / THERMAL * math.exp(v[nodes[i]] / THERMAL)
    # As one expression, this makes no temporary array. The diode adds to the diagonal entry alone.
    return columns, data[row] + diode_conductance * (columns == nodes[i])


def build(rng: np.random.Generator, side: int = 100, coupling: float = 1.0) -> dk.Problem:
    """Build the problem of a random mesh, which starts with every node at 0 V.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the resistances.
    side : int
        The number of nodes along each side of the mesh.
    coupling : float
        Neighbours are joined by about 1 kΩ / coupling. Each node has about 1 kΩ to the supply.

    Returns
    -------
    dk.Problem
        Its x holds the side² voltages, row by row, and its residuals are currents in mA.
    """
    conductance, feed, has_diode = network(rng, side, coupling)
    diode_nodes = np.flatnonzero(has_diode)
    rows = conductance[diode_nodes]
    # Data that are passed as args, and not closed over, let every instance share one compilation.
    args = (diode_nodes, feed[diode_nodes], rows.indptr, rows.indices, rows.data)
    system = dk.System(len(diode_nodes), side * side, residual, gradient, args=args)

    linear_nodes = dk.Hyperplanes(conductance[~has_diode], feed[~has_diode])
    # No node of a passive network lies below ground or above the supply.
    voltage_range = dk.Box(0, SUPPLY, keep_feasible=True)
    return dk.Problem(system, np.zeros(side * side), constraints=[linear_nodes, voltage_range])
