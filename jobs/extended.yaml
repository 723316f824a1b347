title: Extended Kaczmarz, plain, sparse and robust
notes: >-
  The two experiments of Schöpfer, Lorenz, Tondji and Winkler (arXiv 2201.08620), on 1000 × 500 matrices of rank
  250 with a sparse x*. The error is ‖x − x*‖ / ‖x*‖. The published figures are medians over 50 instances, from
  the authors' result files (github.com/MaxiWk/Generalized-extended-Kaczmarz, err_to_sparse_over_iter.txt). Their
  labels 20,001, 40,001 and 199,201 are taken to mean the iterations 20,800, 40,800 and 200,000.
reference: extended.csv

seed: 2022
repeats: 25
stop: {tol: 0, max_iter: [20800, 40800, 200000]}
experiments:
  noise:
    problem: models/papers.py:outside_the_range
    methods:
      - {name: extended, label: REK}
      - {name: sparse_bregman, weight: 5, label: no column step}
      - {name: extended, weight: 5, label: sparse REK}
  outliers:
    problem: models/papers.py:outliers
    methods:
      - {name: extended, label: REK}
      - {name: extended, weight: 10, label: sparse REK}
      - {name: extended, weight: 10, robust: true, label: robust}
