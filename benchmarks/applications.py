"""The circuit, the chemical equilibrium and impedance tomography, each beside SciPy's method for it.

We run with our defaults. The rivals are those of `jobs/models/alternatives.py`, with their derivatives.
Newton's method is tuned for the circuit, and starts near the answer, where we start from zero.

An error is the largest relative one among the unknowns. It is measured from Newton's method with sparse LU
for the circuit, from Auto's own answer at tol=1e-13 for the equilibrium, and from the true conductances.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from bundled_models import alternatives, chemistry, circuit, tomography
from scipy import sparse
from scipy.optimize import OptimizeResult, least_squares
from timing import print_header, print_row, time_calls

import distributed_kaczmarz as dk

CIRCUIT_SIDE = 100
CIRCUIT_TOLERANCE = 1e-6
MAX_EXPONENT = 300  # so that a wild trial point of least_squares does not overflow


def seeded_rng() -> np.random.Generator:
    """Return a generator in the same state each time, so that both sides draw the same instance."""
    return np.random.default_rng(2022)


def start_table(case_heading: str, rival_name: str) -> None:
    columns = ["Iterations", "ms", "Error", "SciPy, ms", "Error", "Times as long"]
    print_header(f"Beside {rival_name}", case_heading, *columns)


def compare(
    case: str, ours: Callable[[], dk.Result], rival: Callable[[], np.ndarray], truth: np.ndarray
) -> None:
    """Time both solvers, and print their row. The rival returns its x."""

    def error(x: np.ndarray) -> str:
        return f"{np.abs(x / truth - 1).max():.0e}"

    (result, rival_x), (our_seconds, rival_seconds) = time_calls(ours, rival, rounds=5)
    assert result.success, result.message
    our_entries = [result.iterations, our_seconds * 1e3, error(result.x)]
    print_row(case, *our_entries, rival_seconds * 1e3, error(rival_x), our_seconds / rival_seconds)


def circuit_by_least_squares(network: circuit.Network, tol: float) -> np.ndarray:
    """Run least_squares from zero, with a vectorised sparse Jacobian, to its first iterate within `tol`.

    It gets no bounds, which would make it slower. Scaled columns and a loose LSMR were the quickest of eight
    settings, and five times quicker than its defaults.
    """
    conductance, feed, has_diode = network

    def diode_currents(v: np.ndarray) -> np.ndarray:
        exponents = np.minimum(has_diode * v / circuit.THERMAL, MAX_EXPONENT)
        return has_diode * circuit.SATURATION * np.expm1(exponents)

    def fun(v: np.ndarray) -> np.ndarray:
        return conductance @ v + diode_currents(v) - feed

    def jac(v: np.ndarray) -> sparse.csr_array:
        diode_conductances = has_diode * (diode_currents(v) + circuit.SATURATION) / circuit.THERMAL
        return conductance + sparse.diags_array(diode_conductances)

    def stop_within_tolerance(intermediate_result: OptimizeResult) -> None:
        if np.abs(intermediate_result.fun).max() <= tol:
            raise StopIteration

    result = least_squares(
        fun,
        np.zeros(len(feed)),
        jac,
        x_scale="jac",
        tr_options={"atol": 1e-3, "btol": 1e-3},
        callback=stop_within_tolerance,
        ftol=1e-15,  # its own tests are too tight to end it before the callback does
        xtol=1e-15,
        gtol=1e-15,
    )
    return result.x


def compare_on_circuit(coupling: float, rival: Callable[[circuit.Network, float], np.ndarray]) -> None:
    network = circuit.network(seeded_rng(), CIRCUIT_SIDE, coupling)
    problem = circuit.build(seeded_rng(), CIRCUIT_SIDE, coupling)
    ours = partial(dk.solve, problem, method=dk.Auto(), tol=CIRCUIT_TOLERANCE)
    compare(str(coupling), ours, partial(rival, network, CIRCUIT_TOLERANCE), alternatives.newton(network))


def circuits() -> None:
    start_table("Coupling", "Newton's method with conjugate gradients, from a start made for it")
    for coupling in (0.1, 1, 10, 100):
        compare_on_circuit(coupling, partial(alternatives.newton, direct=False))
    start_table("Coupling", "least_squares")
    compare_on_circuit(10, circuit_by_least_squares)


def equilibria() -> None:
    start_table("Pressure, components", "SLSQP on the Gibbs energy")
    for pressure in (51, 0.01):
        rival = partial(alternatives.least_free_energy, pressure, chemistry.read_species())
        for components in ("H2O N2 H2", "H N O"):
            problem = chemistry.build(seeded_rng(), pressure, components)
            ours = partial(dk.solve, problem, method=dk.Auto())
            compare(f"{pressure} atm, {components}", ours, rival, truth=ours(tol=1e-13).x)


def resistor_grids() -> None:
    start_table("Side, noise", "least_squares")
    for side, noise in [(2, 0), (3, 0), (4, 0), (3, 0.01)]:
        grid, truth, measured = tomography.experiment(seeded_rng(), side, noise)
        problem = tomography.build(seeded_rng(), side, noise)
        # With noise there is no root.
        ours = partial(dk.fit, problem) if noise > 0 else partial(dk.solve, problem, method=dk.Auto())
        compare(f"{side}, {noise:.0%}", ours, partial(alternatives.best_fit, grid, measured), truth)


def main() -> None:
    circuits()
    equilibria()
    resistor_grids()
