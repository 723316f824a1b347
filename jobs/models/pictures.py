"""Solve each model and draw its picture for the manual, as FOLDER/MODEL.png.

python jobs/models/pictures.py [FOLDER]
"""

import sys
from pathlib import Path

import alternatives
import chemistry
import circuit
import ct
import layout
import matpower
import numpy as np
import power_flow
import tomography
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import distributed_kaczmarz as dk

SEED = 2022


def draw_circuit(figure: Figure, side: int = 100) -> None:
    """Draw the voltages at one coupling, and Auto's convergence at four."""
    left, right = figure.subplots(1, 2)
    for coupling in (0.1, 1, 10, 100):
        problem = circuit.build(np.random.default_rng(SEED), side, coupling)
        result = dk.solve(problem, method=dk.Auto(), tol=1e-6)
        right.semilogy(result.history.iterations, result.history.error, label=coupling)
        if coupling == 1:
            image = left.imshow(result.x.reshape(side, side), origin="lower", cmap="magma", vmin=0)
    figure.colorbar(image, label="volts")
    left.set(title=f"{side**2:,} nodes, at coupling 1")
    right.set(title="Auto, from zero", xlabel="iterations", ylabel="‖f‖, mA")
    right.legend(title="coupling")


def draw_chemistry(figure: Figure) -> None:
    """Draw the moles of each gas against pressure: by Auto as dots, and by least Gibbs energy as lines."""
    dot_pressures = [0.01, 0.1, 1, 10, 51, 1000]
    problems = [chemistry.build(np.random.default_rng(SEED), pressure) for pressure in dot_pressures]
    dot_moles = np.array([dk.solve(problem, method=dk.Auto()).x for problem in problems])
    line_pressures = np.geomspace(0.01, 1000, 40)
    line_moles = np.array([alternatives.least_free_energy(pressure) for pressure in line_pressures])

    axes = figure.subplots()
    for j, name in enumerate(chemistry.read_species().names):
        axes.loglog(line_pressures, line_moles[:, j], color=f"C{j}", linewidth=1)
        axes.loglog(dot_pressures, dot_moles[:, j], "o", color=f"C{j}", markersize=4, label=name)
    axes.set(title="Auto (dots) and least Gibbs energy (lines)", xlabel="pressure, atm", ylabel="moles")
    figure.legend(loc="outside right center", frameon=False)


def draw_resistors(
    axes: Axes, grid: tomography.Grid, values: np.ndarray, title: str, **colour_options: object
) -> None:
    """Draw a grid with each resistor coloured by its value. The options are those of a LineCollection."""
    lines = axes.add_collection(LineCollection(grid.resistors, array=values, linewidths=6, **colour_options))
    nodes = np.reshape(grid.resistors, (-1, 2))
    axes.plot(*nodes.T, "o", color="black", markersize=7)
    axes.set(title=title, aspect="equal")
    axes.axis("off")
    axes.figure.colorbar(lines, location="bottom", shrink=0.85)


def draw_tomography(figure: Figure, side: int = 3, noise: float = 0.01) -> None:
    """Draw the true conductances, those fitted to noisy currents, and their relative errors."""
    grid = tomography.Grid(side)
    problem = tomography.build(np.random.default_rng(SEED), side, noise)
    fitted = dk.fit(problem).x
    error = np.abs(fitted / problem.solution - 1)
    left, middle, right = figure.subplots(1, 3)
    draw_resistors(left, grid, problem.solution, "True conductances", clim=(0.5, 2))
    draw_resistors(middle, grid, fitted, f"fit, to currents with {noise:.0%} noise", clim=(0.5, 2))
    draw_resistors(right, grid, error, "Relative error", cmap="Reds", norm=LogNorm())


def draw_ct(figure: Figure, side: int = 128) -> None:
    """Draw the phantom, and its reconstructions by filtered back-projection and by cyclic sweeps."""
    scan = ct.simulate(np.random.default_rng(SEED), "parallel", side, views=180, noise=0.03)
    truth = ct.phantom(side).ravel()
    problem = ct.reconstruction(*scan, side, truth=truth)
    result = dk.solve(problem, method=dk.methods.cyclic(0.4, decay=0.3), residual_norm=1.1)
    sweeps = result.iterations / problem.system.m
    images = {
        "The phantom": truth,
        "Filtered back-projection": alternatives.back_projection(*scan, side),
        f"{sweeps:.1f} sweeps, with x ≥ 0": result.x,
    }
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
        axes.imshow(image.reshape(side, side), cmap="gray", vmin=0, vmax=0.6)
        axes.set(title=title, xlabel=f"error {error:.0%}" if error else "", xticks=[], yticks=[])


def draw_layout(figure: Figure, side: int = 24) -> None:
    """Draw a mesh at its random start, after 3 sweeps, and after 15."""
    problem = layout.build(np.random.default_rng(SEED), side=side)
    x_after: dict[int, np.ndarray] = {}

    def remember(sweep: int, x: np.ndarray) -> None:
        x_after[sweep] = x

    dk.solve(problem, method=layout.annealed(), tol=0, max_iter=15, callback=remember)
    edges = np.transpose(layout.graph(side=side).nonzero())
    panels = {"The random start": problem.x0, "After 3 sweeps": x_after[3], "After 15 sweeps": x_after[15]}
    for axes, (title, x) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        segments = x.reshape(-1, 2)[edges]
        stress = problem.metrics["stress"](x)
        axes.add_collection(LineCollection(segments, array=edges[:, 0], linewidths=0.7))
        axes.set(title=title, xlabel=f"stress {stress:,.0f}", xticks=[], yticks=[])
        axes.set_box_aspect(1)
        axes.axis("equal")


def trace_voltage_collapse(case: matpower.Case) -> tuple[list[float], list[np.ndarray]]:
    """Raise the load from 1 until the power flow has no root. Return the loads solved, and |V| at each.

    This is a continuation: each solve starts from the last root, and one that fails halves the step.
    """
    loads = []
    magnitudes = []
    load = 1.0
    step = 0.25
    x = power_flow.Grid(case).start
    while step > 1e-3:
        grid = power_flow.Grid(case, load)
        result = dk.solve(grid.problem().system, x, dk.Auto(), max_iter=10)
        if result.success:
            x = result.x
            loads.append(load)
            magnitudes.append(np.abs(grid.voltages(x)))
        else:
            step /= 2
        load = loads[-1] + step
    return loads, magnitudes


def draw_power_flow(figure: Figure, buses: int = 1000) -> None:
    """Draw a grid coloured by voltage, and its lowest voltage as the load rises."""
    case, points = power_flow.synthetic(np.random.default_rng(SEED), buses)
    grid = power_flow.Grid(case)
    loads, magnitudes = trace_voltage_collapse(case)
    left, right = figure.subplots(1, 2, width_ratios=[1.2, 1])

    branches = points[np.transpose(grid.ends)]
    plants = points[grid.kinds != matpower.PQ]
    left.add_collection(LineCollection(branches, colors="0.75", linewidths=0.5))
    dots = left.scatter(*points.T, c=magnitudes[0], s=9, cmap="viridis", zorder=2)
    left.scatter(*plants.T, s=30, facecolors="none", edgecolors="black", zorder=3)
    figure.colorbar(dots, label="voltage, per unit")
    left.set(title=f"{buses:,} buses, with plants ringed", aspect="equal")
    left.axis("off")

    right.plot(loads, np.min(magnitudes, axis=1), "o-", markersize=3)
    right.set(title="Towards voltage collapse", xlabel="load factor", ylabel="lowest voltage, per unit")


PICTURES = {
    "circuit": draw_circuit,
    "chemistry": draw_chemistry,
    "tomography": draw_tomography,
    "ct": draw_ct,
    "layout": draw_layout,
    "power_flow": draw_power_flow,
}


def main(folder: Path) -> None:
    for name, draw in PICTURES.items():
        figure = Figure(figsize=(8.5, 3.7), layout="constrained")
        draw(figure)
        figure.savefig(folder / f"{name}.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
