"""Sparse direct solvers: LU for a square matrix, and Cholesky on the normal equations for any other.

`lu.py` and `cholesky.py` each turn a subproblem into a square matrix K whose diagonal can serve as the
pivots. LU may need `matching.py` for that. Both then take the same steps:

1. `minimum_degree.py` orders the unknowns, so that the factors have little fill.
2. `supernodes.py` finds the pattern of the factors. This is the symbolic analysis.
3. `elimination.py` computes their values, and solves with them.
4. `../refinement.py` improves each solution until its residual shows it to be right.

There is no pivoting during the elimination, so its time and memory are known beforehand. The price is that
the factors may be inaccurate, which the last step corrects or detects.

`structure.py` has the transposes, products and graphs that these steps need. `selected_inverse.py` gets the
diagonal of K⁻¹ from the factors, for the standard errors of a fit.
"""
