"""Methods from the wider literature, to compare with. The paper's own six are at the top level."""

from .solver.methods import averaged_block, cyclic, greedy_random, max_distance, max_residual, sgd

__all__ = ["averaged_block", "cyclic", "greedy_random", "max_distance", "max_residual", "sgd"]
