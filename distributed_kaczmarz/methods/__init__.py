"""The built-in methods, with a file for each family.

Each public name is a builder: a function that checks its parameters and returns a method for `dk.solve`. A
job calls it by the same name in lower case. `Auto` and the six methods of Zhang, Bao, Li and Wang (2022) are
also at the top level, as in `dk.NSKM`.

Most builders return a `Method`, which applies up to three rules in each iteration: a row rule chooses an
equation, a step moves x, and a projection rule moves x towards the constraints.

Examples
--------
>>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cyclic()).x.round(6)
array([1., 2.])
"""

# Importing a builder enters it in `METHODS`, so this is the order in which methods are listed.
# isort: off
from .catalogue import METHODS as METHODS
from .auto import Auto
from .skm import APSKM, NSKM, PSKM
from .randomized import NRK, NURK, randomized, rk
from .stochastic_gradient import PSGD, sgd
from .sweeps import cyclic
from .greedy import dr_cnk, greedy_random, max_distance, max_residual, mrnk, rd_cnk
from .averaged import averaged_block, mrnabk, ngabk
from .newton import db_cnk, rb_cnk, sketched_newton
from .momentum import adaptive_momentum, heavy_ball
from .quantile import quantile
from .bregman import nbk, rnbk, sparse_bregman
from .extended import extended, rek
from .kaczmarz_pp import kaczmarz_pp
from .tail_average import tail_average
from .simultaneous import cimmino, sirt
from .scipy_solvers import scipy_least_squares, scipy_lsqr, scipy_root

__all__ = [
    "APSKM", "NRK", "NSKM", "NURK", "PSGD", "PSKM", "Auto",
    "adaptive_momentum", "averaged_block", "cimmino", "cyclic", "db_cnk", "dr_cnk", "extended",
    "greedy_random", "heavy_ball", "kaczmarz_pp", "max_distance", "max_residual", "mrnabk", "mrnk", "nbk",
    "ngabk", "quantile", "randomized", "rb_cnk", "rd_cnk", "rek", "rk", "rnbk", "scipy_least_squares",
    "scipy_lsqr", "scipy_root", "sgd", "sirt", "sketched_newton", "sparse_bregman", "tail_average",
]  # fmt: skip
