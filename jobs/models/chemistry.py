"""The chemical equilibrium of ten gases, to which hydrazine and oxygen, ½ N₂H₄ + ½ O₂, burn at 3500 K.

The unknowns are the moles xⱼ of the gases. In an ideal mixture at a pressure of P atmospheres, gas j has
the chemical potential

    μⱼ / RT = Gⱼ / RT + ln(P xⱼ / Σx),

where Gⱼ is its standard free energy, which `species.csv` lists. Three gases are chosen as components, and
each of the other seven is formed from them by one reaction, with stoichiometric coefficients νᵢⱼ. At
equilibrium no reaction changes the free energy, which gives seven equations:

    fᵢ(x) = Σⱼ νᵢⱼ μⱼ / RT = 0.

The atoms of H, N and O are conserved. Those three balances are linear, so they are given as hyperplanes.

The model shows rows in plain Python, and a data file beside the code.

Source: W. B. White, S. M. Johnson and G. B. Dantzig, "Chemical equilibrium in complex mixtures",
J. Chem. Phys. 28, 751-755 (1958).
"""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

import distributed_kaczmarz as dk

ELEMENTS = {"H": 2.0, "N": 1.0, "O": 1.0}  # moles of atoms in the mixture
MIN_MOLES = 1e-12  # above zero, because the equations take logarithms


class Species(NamedTuple):
    """The gases of the mixture."""

    names: list[str]
    atoms: np.ndarray  # in one molecule, with a row for each element and a column for each gas
    energy: np.ndarray  # the standard free energies, G / RT


def read_species() -> Species:
    """Read the gases from `species.csv`."""
    lines = (Path(__file__).parent / "species.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    return Species(
        names=[row["species"] for row in rows],
        atoms=np.array([[float(row[element]) for row in rows] for element in ELEMENTS]),
        energy=np.array([float(row["energy"]) for row in rows]),
    )


def formation_reactions(species: Species, components: list[str]) -> np.ndarray:
    """Return ν, with a row for the reaction that forms each gas that is not a component.

    A row holds 1 for its product, and minus the amount that it consumes of each component.
    """
    basis = [species.names.index(name) for name in components]
    consumed = np.linalg.solve(species.atoms[:, basis], species.atoms).T
    reactions = np.eye(len(species.names))
    reactions[:, basis] -= consumed
    return np.delete(reactions, basis, axis=0)


def residual(i: int, x: np.ndarray, reactions: np.ndarray, energy: np.ndarray) -> float:
    """Return the change of free energy in reaction i, over RT. `energy` is G / RT + ln P."""
    potentials = energy + np.log(x / x.sum())
    return reactions[i] @ potentials


def gradient(i: int, x: np.ndarray, reactions: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Return the gradient of residual i, as a dense vector."""
    return reactions[i] / x - reactions[i].sum() / x.sum()


def build(rng: np.random.Generator, pressure: float = 51.0, components: str = "H2O N2 H2") -> dk.Problem:
    """Build the equilibrium problem, with a random start.

    Parameters
    ----------
    rng : numpy.random.Generator
        Draws the start.
    pressure : float
        The pressure, in atmospheres.
    components : str
        The three gases from which the others are formed, separated by spaces. The choice changes the
        equations, but not their root. PSKM converges only if these are the plentiful gases.

    Returns
    -------
    dk.Problem
        Its x holds the moles of the gases, in the order of `species.csv`.
    """
    species = read_species()
    reactions = formation_reactions(species, components.split())
    m, n = reactions.shape
    energy = species.energy + np.log(pressure)
    system = dk.System(m, n, residual, gradient, args=(reactions, energy))

    balances = dk.Hyperplanes(species.atoms, list(ELEMENTS.values()))
    # x must never leave this box, even for one step, or the logarithms would be undefined.
    positive = dk.Box(lower=MIN_MOLES, keep_feasible=True)
    x0 = rng.uniform(0.05, 0.15, n)
    return dk.Problem(system, x0, constraints=[balances, positive])
