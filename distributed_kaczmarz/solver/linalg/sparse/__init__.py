"""Sparse direct solvers: LU for a square matrix, and Cholesky's method on the normal equations for any.

Both order the unknowns (`minimum_degree`), find the factors' pattern (`supernodes`), fill it with numbers
(`elimination`), and improve each solution until its residual shows it to be right (`refinement`).
Pivots are fixed before the numbers are seen, so the time and the memory are known beforehand.
"""
