"""Named systems and constraint generators. Each takes a NumPy generator, and draws from it alone.

>>> dk.solve(dk.problems.powell(None, m=40), rse=1e-4).success
True
"""

from .brown import brown
from .broyden import broyden
from .catalogue import CONSTRAINTS as CONSTRAINTS
from .catalogue import PROBLEMS as PROBLEMS
from .catalogue import check as check
from .chandrasekhar import chandrasekhar
from .exponential import exponential
from .generators import gaussian, uniform
from .linear import linear
from .powell import powell

__all__ = ["brown", "broyden", "chandrasekhar", "exponential", "gaussian", "linear", "powell", "uniform"]
