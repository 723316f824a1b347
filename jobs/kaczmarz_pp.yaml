title: Kaczmarz++, with and without its momentum and its store
notes: >-
  The experiment of Dereziński, Needell, Rebrova and Yang (arXiv 2501.11673): 4096 × 1024 matrices with about 50
  or 100 large singular values, and blocks of 200 rows. The system is scaled so that the residual norm is
  ‖Ax − b‖ / ‖b‖. The published figures are the iterations until the mean residual of 10 runs met each
  tolerance (github.com/EdwinYang7/kaczmarz-plusplus, data/kz_acc_low_rank_50.npy and _100.npy). The authors solve a
  block by 8 preconditioned steps of LSQR, and here it is solved exactly.
reference: kaczmarz_pp.csv

seed: 2022
repeats: 3
memory: 400 MB
problem: {name: models/papers.py:low_rank, rank: [50, 100]}
methods:
  - {name: kaczmarz_pp, size: 200, momentum: false, store: false, label: plain blocks}
  - {name: kaczmarz_pp, size: 200, store: false, label: momentum}
  - {name: kaczmarz_pp, size: 200, momentum: false, label: store}
  - {name: kaczmarz_pp, size: 200, label: Kaczmarz++}
stop: {residual_norm: [1e-4, 1e-6, 1e-8], max_iter: 2000}
