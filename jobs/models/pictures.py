"""Solves each model and draws it.

python jobs/models/pictures.py FOLDER
"""

import sys
from pathlib import Path

import alternatives
import chemistry
import circuit
import ct
import layout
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
    axes = figure.subplots()
    dots, line = [0.01, 0.1, 1, 10, 51, 1000], np.geomspace(0.01, 1000, 40)
    problems = [chemistry.build(np.random.default_rng(SEED), p) for p in dots]
    found = np.array([dk.solve(problem, method=dk.Auto()).x for problem in problems])
    least = np.array([alternatives.least_free_energy(p) for p in line])
    for j, name in enumerate(chemistry.read_species()[0]):
        axes.loglog(line, least[:, j], color=f"C{j}", linewidth=1)
        axes.loglog(dots, found[:, j], "o", color=f"C{j}", markersize=4, label=name)
    axes.set(title="Auto (dots) and least Gibbs energy (lines)", xlabel="pressure, atm", ylabel="moles")
    figure.legend(loc="outside right center", frameon=False)


def draw_grid(axes: Axes, grid: tomography.Grid, values: np.ndarray, title: str, **colours: object) -> None:
    lines = axes.add_collection(LineCollection(grid.resistors, array=values, linewidths=6, **colours))
    axes.plot(*np.reshape(grid.resistors, (-1, 2)).T, "o", color="black", markersize=7)
    axes.set(title=title, aspect="equal")
    axes.axis("off")
    axes.figure.colorbar(lines, location="bottom", shrink=0.85)


def draw_tomography(figure: Figure, side: int = 3, noise: float = 0.01) -> None:
    grid, problem = tomography.Grid(side), tomography.build(np.random.default_rng(SEED), side, noise)
    found = dk.fit(problem).x
    error = np.abs(found / problem.solution - 1)
    left, middle, right = figure.subplots(1, 3)
    draw_grid(left, grid, problem.solution, "True conductances", clim=(0.5, 2))
    draw_grid(middle, grid, found, f"fit, to currents with {noise:.0%} noise", clim=(0.5, 2))
    draw_grid(right, grid, error, "Relative error", cmap="Reds", norm=LogNorm())


def draw_ct(figure: Figure, side: int = 128) -> None:
    sinogram, theta, s = ct.simulate(np.random.default_rng(SEED), "parallel", side, 180, 0.03)
    truth = ct.phantom(side).ravel()
    problem = ct.reconstruction(sinogram, theta, s, side, truth=truth)
    result = dk.solve(problem, method=dk.methods.cyclic(0.4, decay=0.3), residual_norm=1.1)
    images = {
        "The phantom": truth,
        "Filtered back-projection": alternatives.back_projection(sinogram, theta, s, side),
        f"{result.iterations / problem.system.m:.1f} sweeps, with x ≥ 0": result.x,
    }
    for axes, (title, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
        axes.imshow(image.reshape(side, side), cmap="gray", vmin=0, vmax=0.6)
        axes.set(title=title, xlabel=f"error {error:.0%}" if error else "", xticks=[], yticks=[])


def draw_layout(figure: Figure, side: int = 24) -> None:
    problem, places = layout.build(np.random.default_rng(SEED), side=side), {}
    dk.solve(problem, method=layout.annealed(), tol=0, max_iter=15, callback=places.__setitem__)
    edges = np.transpose(layout.graph(side=side).nonzero())
    panels = {"The random start": problem.x0, "After 3 sweeps": places[3], "After 15 sweeps": places[15]}
    for axes, (title, x) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.add_collection(LineCollection(x.reshape(-1, 2)[edges], array=edges[:, 0], linewidths=0.7))
        axes.set(title=title, xlabel=f"stress {problem.metrics['stress'](x):,.0f}", xticks=[], yticks=[])
        axes.set_box_aspect(1)
        axes.axis("equal")


def draw_power_flow(figure: Figure, buses: int = 1000) -> None:
    case, points = power_flow.synthetic(np.random.default_rng(SEED), buses)
    left, right = figure.subplots(1, 2, width_ratios=[1.2, 1])
    loads, lowest, x, step = [1.0], [], None, 0.25
    while step > 1e-3:  # each solve starts from the last, and one without a root halves the step
        grid = power_flow.Grid(case, loads[-1])
        result = dk.solve(grid.problem().system, grid.start if x is None else x, dk.Auto(), max_iter=10)
        if x is None:
            magnitudes = np.abs(grid.voltages(result.x))
        if result.success:
            x, lowest = result.x, [*lowest, np.abs(grid.voltages(result.x)).min()]
        else:
            step, loads = step / 2, loads[:-1]
        loads.append(loads[-1] + step)
    left.add_collection(LineCollection(points[np.transpose(grid.ends)], colors="0.75", linewidths=0.5))
    dots = left.scatter(*points.T, c=magnitudes, s=9, cmap="viridis", zorder=2)
    left.scatter(
        *points[grid.kinds != power_flow.PQ].T, s=30, facecolors="none", edgecolors="black", zorder=3
    )
    figure.colorbar(dots, label="voltage, per unit")
    left.set(title=f"{buses:,} buses, with plants ringed", aspect="equal")
    left.axis("off")
    right.plot(loads[:-1], lowest, "o-", markersize=3)
    right.set(title="Towards voltage collapse", xlabel="load factor", ylabel="lowest voltage, per unit")


def main(folder: Path) -> None:
    for name, draw in [
        ("circuit", draw_circuit),
        ("chemistry", draw_chemistry),
        ("tomography", draw_tomography),
        ("ct", draw_ct),
        ("layout", draw_layout),
        ("power_flow", draw_power_flow),
    ]:
        figure = Figure(figsize=(8.5, 3.7), layout="constrained")
        draw(figure)
        figure.savefig(folder / f"{name}.png", dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "."))
