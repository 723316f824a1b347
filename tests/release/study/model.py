"""A user's model, with a module and two data files beside it."""

from pathlib import Path

import numpy as np
from springs import chain

import distributed_kaczmarz as dk


def build(rng, loads, spread=0.5):
    solution = np.loadtxt(loads)
    stiffness = chain(len(solution), float((Path(__file__).parent / "ground.txt").read_text()))
    system = dk.System.linear(stiffness, (stiffness * solution).sum(axis=1))
    return dk.Problem(system, spread * rng.random(len(solution)), solution)


def cap(rng, problem, top=9.0):
    return dk.Box(upper=top)


def cautious(relaxation=0.75):
    return dk.PSKM(beta=2, relaxation=relaxation)
