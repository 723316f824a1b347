"""The usual way to solve each model, with SciPy alone. The tests and the benchmark compare with these."""

import ct
import numpy as np
from chemistry import ELEMENTS, read_species
from circuit import SATURATION, SUPPLY, THERMAL, Network
from scipy import optimize, signal, sparse
from scipy.sparse.linalg import cg, spsolve
from tomography import Grid, jacobian, misfits


def newton(network: Network, tol: float = 1e-9, direct: bool = True) -> np.ndarray:
    """The voltages, by Newton's method on the sums of currents, with sparse LU or conjugate gradients."""
    conductance, feed, has_diode = network
    # Each diode starts at the most current that it could get. From above, an exponential needs no damping.
    v = has_diode * THERMAL * np.log1p(SUPPLY * conductance.diagonal() / SATURATION)
    slopes = conductance.sorted_indices()  # a copy, of which only its diagonal changes
    on_diagonal = slopes.indices == np.repeat(np.arange(len(v)), np.diff(slopes.indptr))
    for _ in range(100):
        diodes = has_diode * SATURATION * np.expm1(has_diode * v / THERMAL)
        excess = conductance @ v + diodes - feed
        if np.abs(excess).max() <= tol:
            return v
        diagonal = conductance.diagonal() + has_diode * (diodes + SATURATION) / THERMAL
        slopes.data[on_diagonal] = diagonal
        if direct:
            v -= spsolve(slopes, excess, permc_spec="MMD_AT_PLUS_A")
        else:
            v -= cg(slopes, excess, rtol=0.03, M=sparse.diags_array(1 / diagonal))[0]
    raise RuntimeError("Newton's method did not converge.")


def least_free_energy(pressure: float, species: tuple | None = None) -> np.ndarray:
    """The moles, by minimising the Gibbs energy under the element balances. It needs no reactions."""
    _, atoms, energy = species or read_species()
    totals = np.array(list(ELEMENTS.values()))

    def gibbs(x):
        potentials = energy + np.log(pressure * x / x.sum())
        return x @ potentials, potentials

    return optimize.minimize(
        gibbs,
        np.full(len(energy), 0.1),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(1e-12, np.inf),
        constraints={"type": "eq", "fun": lambda x: atoms @ x - totals, "jac": lambda x: atoms},
        options={"ftol": 1e-14, "maxiter": 500},
    ).x


def best_fit(grid: Grid, measured: np.ndarray) -> np.ndarray:
    """The conductances, by least squares on the currents' relative errors.

    From this start no bound is met, and MINPACK's "lm", which takes none, is the quickest method.
    """
    start = np.ones(len(grid.resistors))
    return optimize.least_squares(misfits, start, jacobian, method="lm", args=(grid, measured)).x


def back_projection(sinogram: np.ndarray, theta: np.ndarray, s: np.ndarray, side: int) -> np.ndarray:
    """Filtered back-projection: a ramp filter along the detectors, and then the matrix's transpose.

    That is exact for parallel beams, and near it for a narrow fan. Views are taken to be spread evenly.
    """
    views, detectors = sinogram.shape
    k = np.arange(1 - detectors, detectors)
    ramp = np.where(k == 0, 0.25, -(k % 2) / (np.pi * k + (k == 0)) ** 2)
    filtered = signal.fftconvolve(sinogram, ramp[None], "same", axes=1)
    return ct.matrix(theta, s, side).T @ filtered.ravel() * np.pi / views
