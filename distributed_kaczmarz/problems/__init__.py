"""The standard test problems, and generators of random constraints for them.

Each is a function whose first argument is a NumPy generator, from which alone it draws. So a seed gives
exactly the same problem on every processor. A problem with nothing random takes None there. In a job, write
the function's name and its other parameters, as in {name: powell, m: 40}.

Each problem's file gives its formula and its source.

Examples
--------
>>> dk.solve(dk.problems.powell(None, m=40), rse=1e-4).success
True
"""

from .brown import brown
from .broyden import broyden, singular_broyden
from .catalogue import CONSTRAINTS as CONSTRAINTS
from .catalogue import PROBLEMS as PROBLEMS
from .catalogue import check as check
from .chandrasekhar import chandrasekhar
from .exponential import exponential
from .generators import gaussian, uniform
from .left_stochastic import left_stochastic
from .li_tridiagonal import li_tridiagonal
from .linear import linear, linear_on_simplex
from .matrix import matrix
from .minpack.boundary_value import boundary_value
from .minpack.broyden_banded import broyden_banded
from .minpack.chebyquad import chebyquad
from .minpack.helical_valley import helical_valley
from .minpack.integral_equation import integral_equation
from .minpack.powell_badly_scaled import powell_badly_scaled
from .minpack.powell_singular import powell_singular
from .minpack.rosenbrock import rosenbrock
from .minpack.trigonometric import trigonometric
from .minpack.variably_dimensioned import variably_dimensioned
from .minpack.watson import watson
from .minpack.wood import wood
from .phase_retrieval import phase_retrieval
from .powell import powell
from .serpentine import serpentine
from .simple_sets import ball, box, simplex

__all__ = [
    "ball", "boundary_value", "box", "brown", "broyden", "broyden_banded", "chandrasekhar", "chebyquad",
    "exponential", "gaussian", "helical_valley", "integral_equation", "left_stochastic", "li_tridiagonal",
    "linear", "linear_on_simplex", "matrix", "phase_retrieval", "powell", "powell_badly_scaled",
    "powell_singular", "rosenbrock", "serpentine", "simplex", "singular_broyden", "trigonometric", "uniform",
    "variably_dimensioned", "watson", "wood",
]  # fmt: skip
