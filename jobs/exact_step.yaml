title: Sparse Kaczmarz, with the plain step and the exact one
notes: >-
  An experiment of Lorenz and Winkler (arXiv 2307.15435): 200 Gaussian equations for 500 unknowns, of which 10 are
  not zero. The system is scaled so that the residual norm is ‖Ax − b‖ / ‖b‖. The published figures are medians
  over 50 instances (github.com/MaxiWk/Minimal-error-momentum-Bregman-Kaczmarz,
  MATLAB/randn_sparse/lambda=5/res_over_iter_quantiles.txt). The authors draw rows by their squared lengths, which
  differ by about 6% here. These runs draw uniformly.
reference: exact_step.csv

seed: 2022
repeats: 50
problem: models/papers.py:sparse_root
methods:
  - {name: sparse_bregman, weight: 5, label: plain}
  - {name: sparse_bregman, weight: 5, exact: true, label: exact}
stop: {tol: 0, max_iter: [100, 300, 500, 1000, 1500]}
