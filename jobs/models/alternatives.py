"""The usual way to solve each model, with SciPy alone. The tests and the benchmarks compare with these.

| Model        | Method                                                   |
|--------------|----------------------------------------------------------|
| `circuit`    | `newton`, from a start that suits diodes                 |
| `chemistry`  | `least_free_energy`, which minimises the Gibbs energy    |
| `tomography` | `best_fit`, by Levenberg-Marquardt                       |
| `ct`         | `back_projection`, with a ramp filter                    |
"""

import ct
import numpy as np
from chemistry import ELEMENTS, MIN_MOLES, Species, read_species
from circuit import SATURATION, SUPPLY, THERMAL, Network
from scipy import optimize, signal, sparse
from scipy.sparse.linalg import cg, spsolve
from tomography import Grid, jacobian, misfits

MAX_NEWTON_STEPS = 100


def newton(network: Network, tol: float = 1e-9, direct: bool = True) -> np.ndarray:
    """Return a circuit's voltages, by Newton's method, once no node's net current exceeds `tol`.

    Each step is solved by sparse LU if `direct` is true, and otherwise roughly, by conjugate gradients with
    a diagonal preconditioner.
    """
    conductance, feed, has_diode = network
    # Each diode starts at the most current that it could get. From above, an exponential needs no damping.
    v = has_diode * THERMAL * np.log1p(SUPPLY * conductance.diagonal() / SATURATION)

    # The Jacobian differs from the conductance matrix only on its diagonal, so one copy serves every step.
    J = conductance.sorted_indices()
    row_of_entry = np.repeat(np.arange(len(v)), np.diff(J.indptr))
    on_diagonal = J.indices == row_of_entry

    for _ in range(MAX_NEWTON_STEPS):
        diode_currents = has_diode * SATURATION * np.expm1(has_diode * v / THERMAL)
        net_currents = conductance @ v + diode_currents - feed
        if np.abs(net_currents).max() <= tol:
            return v
        diagonal = conductance.diagonal() + has_diode * (diode_currents + SATURATION) / THERMAL
        J.data[on_diagonal] = diagonal
        if direct:
            step = spsolve(J, net_currents, permc_spec="MMD_AT_PLUS_A")
        else:
            step, _ = cg(J, net_currents, rtol=0.03, M=sparse.diags_array(1 / diagonal))
        v -= step
    raise RuntimeError("Newton's method did not converge.")


def least_free_energy(pressure: float, species: Species | None = None) -> np.ndarray:
    """Return the moles that minimise the Gibbs energy under the element balances. It needs no reactions."""
    if species is None:
        species = read_species()
    _, atoms, energy = species
    totals = np.array(list(ELEMENTS.values()))

    def gibbs_energy_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        potentials = energy + np.log(pressure * x / x.sum())
        return x @ potentials, potentials

    result = optimize.minimize(
        gibbs_energy_and_gradient,
        np.full(len(energy), 0.1),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(MIN_MOLES, np.inf),
        constraints={"type": "eq", "fun": lambda x: atoms @ x - totals, "jac": lambda x: atoms},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return result.x


def best_fit(grid: Grid, measured: np.ndarray) -> np.ndarray:
    """Return the conductances that fit the measured currents, by least squares on their relative errors."""
    start = np.ones(len(grid.resistors))
    # From this start no bound is met, and MINPACK's "lm", which takes none, is the quickest method.
    return optimize.least_squares(misfits, start, jacobian, method="lm", args=(grid, measured)).x


def back_projection(sinogram: np.ndarray, theta: np.ndarray, s: np.ndarray, side: int) -> np.ndarray:
    """Return the flattened image, by a ramp filter along the detectors and then the matrix's transpose.

    That is exact for parallel beams, and nearly so for a narrow fan. The views must be evenly spread.
    """
    views, detectors = sinogram.shape
    # The band-limited ramp's kernel is ¼ at offset 0, −1 / (πk)² at each odd offset k, and 0 elsewhere.
    offsets = np.arange(1 - detectors, detectors)
    odd = offsets % 2 == 1
    ramp = np.zeros(len(offsets))
    ramp[offsets == 0] = 0.25
    ramp[odd] = -1 / (np.pi * offsets[odd]) ** 2
    filtered = signal.fftconvolve(sinogram, ramp[None], "same", axes=1)
    return ct.matrix(theta, s, side).T @ filtered.ravel() * np.pi / views
