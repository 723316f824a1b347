"""Vectors, matrices and linear solvers, which give the same bits on every processor.

That is why none of this calls BLAS or LAPACK. The package knows nothing of systems, methods or runs.

`vectors.py` and `compressed.py` have the arithmetic. `interface.py` defines the damped least-squares problem
that the solvers take, and `choice.py` picks a solver for it:

    iterative     `bicgstab.py`, `cgmn.py` and `cgls.py`, in the order that `iterating.py` gives
    orthogonal    `dense_qr.py` and `banded_qr.py`
    sparse        LU and Cholesky in `sparse/`, whose answers `refinement.py` checks and corrects

Two solvers stand apart: `gcr.py`, for a matrix that is known only by its products, and `dense_cholesky.py`,
for the blocks of Kaczmarz++.
"""
