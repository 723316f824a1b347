"""Vectors, matrices and linear solvers, with the same bits on every processor. It knows nothing of a run."""
