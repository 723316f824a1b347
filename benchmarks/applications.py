"""The three applications beside SciPy's methods for each. An error is the largest relative one in x."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares
from timing import calls, row, table

import distributed_kaczmarz as dk

sys.path.insert(0, str(Path(__file__).parents[1] / "jobs" / "models"))
import alternatives
import chemistry
import circuit
import tomography

rng = partial(np.random.default_rng, 2022)


def heading(case, theirs):
    table(f"Beside {theirs}", case, "Iterations", "ms", "Error", "SciPy, ms", "Error", "Times as long")


def compare(case, ours, theirs, truth):
    (result, x), times = calls(ours, theirs, rounds=5)
    assert result.success, result.message
    errors = [f"{np.abs(found / truth - 1).max():.0e}" for found in (result.x, x)]
    row(case, result.iterations, times[0] * 1e3, errors[0], times[1] * 1e3, errors[1], times[0] / times[1])


def circuit_by_least_squares(network, tol):
    """From zero, with a vectorised sparse Jacobian, to the first iterate within tol.

    It gets no bounds, which would make it slower. Scaled columns and a loose LSMR were the quickest of eight
    settings, and five times quicker than its defaults.
    """
    conductance, feed, has_diode = network

    def diodes(v):
        return has_diode * circuit.SATURATION * np.expm1(np.minimum(has_diode * v / circuit.THERMAL, 300))

    def stop(intermediate_result):
        if np.abs(intermediate_result.fun).max() <= tol:
            raise StopIteration

    return least_squares(
        lambda v: conductance @ v + diodes(v) - feed,
        np.zeros(len(feed)),
        lambda v: (
            conductance + sparse.diags_array(has_diode * (diodes(v) + circuit.SATURATION) / circuit.THERMAL)
        ),
        x_scale="jac",
        tr_options={"atol": 1e-3, "btol": 1e-3},
        callback=stop,
        **dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15),
    ).x


def circuits():
    heading("Coupling", "Newton's method with conjugate gradients, from a start made for it")
    cases = {}
    for coupling in 0.1, 1, 10, 100:
        network = circuit.network(rng(), 100, coupling)
        ours = partial(dk.solve, circuit.build(rng(), 100, coupling), method=dk.Auto(), tol=1e-6)
        cases[coupling] = ours, network, (truth := alternatives.newton(network))
        compare(str(coupling), ours, partial(alternatives.newton, network, tol=1e-6, direct=False), truth)
    heading("Coupling", "least_squares")
    ours, network, truth = cases[10]
    compare("10", ours, partial(circuit_by_least_squares, network, 1e-6), truth)


def equilibria():
    heading("Pressure, components", "SLSQP on the Gibbs energy")
    for pressure in 51, 0.01:
        gibbs = partial(alternatives.least_free_energy, pressure, chemistry.read_species())
        for components in "H2O N2 H2", "H N O":
            ours = partial(dk.solve, chemistry.build(rng(), pressure, components), method=dk.Auto())
            compare(f"{pressure} atm, {components}", ours, gibbs, ours(tol=1e-13).x)


def grids():
    heading("Side, noise", "least_squares")
    for side, noise in (2, 0), (3, 0), (4, 0), (3, 0.01):
        grid, truth, measured = tomography.experiment(rng(), side, noise)
        solver = dk.fit if noise else partial(dk.solve, method=dk.Auto())
        ours = partial(solver, tomography.build(rng(), side, noise))
        compare(f"{side}, {noise:.0%}", ours, partial(alternatives.best_fit, grid, measured), truth)


def main():
    circuits()
    equilibria()
    grids()
