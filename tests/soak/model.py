"""A user's file whose trials pass their time asleep, and leave a mark when they begin."""

import os
import time

import numpy as np

import distributed_kaczmarz as dk


def build(rng, folder):
    with open(f"{folder}/marks", "a") as marks:
        marks.write(".")
    time.sleep(0.2 if os.path.exists(f"{folder}/slow") else 0.005)
    matrix, solution = np.eye(4) + 0.1, rng.standard_normal(4)
    return dk.Problem(dk.System.linear(matrix, (matrix * solution).sum(axis=1)), np.zeros(4), solution)
