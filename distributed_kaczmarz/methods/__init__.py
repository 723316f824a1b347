"""The built-in methods, a file for each family. The paper's own six are also at the top level.

>>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cyclic()).x.round(6)
array([1., 2.])
"""

# isort: off
from .catalogue import METHODS as METHODS
from .auto import Auto
from .skm import APSKM, NSKM, PSKM
from .randomized import NRK, NURK
from .stochastic_gradient import PSGD, sgd
from .sweeps import cyclic
from .greedy import greedy_random, max_distance, max_residual
from .averaged import averaged_block

__all__ = [
    "APSKM", "NRK", "NSKM", "NURK", "PSGD", "PSKM", "Auto",
    "averaged_block", "cyclic", "greedy_random", "max_distance", "max_residual", "sgd",
]  # fmt: skip
