"""The moles of ten gases that hydrazine and oxygen, ½ N₂H₄ + ½ O₂, burn to at 3500 K.

Three of the gases are chosen as components, and each of the others is formed from them by one
reaction. At equilibrium no reaction changes the free energy: Σⱼ νⱼ (Gⱼ/RT + ln(P xⱼ / Σx)) = 0.
"""

import csv
from pathlib import Path

import numpy as np

import distributed_kaczmarz as dk

ELEMENTS = {"H": 2.0, "N": 1.0, "O": 1.0}  # moles of atoms in the mixture


def read_species() -> tuple[list[str], np.ndarray, np.ndarray]:
    """The names, the atoms (elements × species) and the standard free energies."""
    lines = (Path(__file__).parent / "species.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    atoms = np.array([[float(row[element]) for row in rows] for element in ELEMENTS])
    return [row["species"] for row in rows], atoms, np.array([float(row["energy"]) for row in rows])


def residual(i, x, reactions, energy):
    return reactions[i] @ (energy + np.log(x / x.sum()))


def gradient(i, x, reactions, energy):
    return reactions[i] / x - reactions[i].sum() / x.sum()


def build(rng: np.random.Generator, pressure: float = 51.0, components: str = "H2O N2 H2") -> dk.Problem:
    """The equilibrium at `pressure` atmospheres, from a random start."""
    names, atoms, energy = read_species()
    basis = [names.index(name) for name in components.split()]
    reactions = np.eye(len(names))
    reactions[:, basis] -= np.linalg.solve(atoms[:, basis], atoms).T
    reactions = np.delete(reactions, basis, axis=0)
    system = dk.System(*reactions.shape, residual, gradient, args=(reactions, energy + np.log(pressure)))
    balances = dk.Hyperplanes(atoms, list(ELEMENTS.values()))
    positive = dk.Box(lower=1e-12, keep_feasible=True)  # kept at every step, for the logarithm
    return dk.Problem(system, rng.uniform(0.05, 0.15, len(names)), constraints=[balances, positive])
