title: Phase retrieval by cyclic sweeps
notes: >-
  Wei's experiment (arXiv 1502.01822): 256 real unknowns from m Gaussian measurements, in at most 300 sweeps. The
  published figures are from the outcomes of 50 trials (github.com/makwei/phase-kacz, Gaussian/), as the median
  sweeps of those that succeeded, times m. Wei stops when every squared measurement is met to 1e-6 of itself. The smallest
  measurement decides that, and it then holds at about the tol below. The same sweeps on the squared form are
  shown for contrast.
reference: phase_retrieval.csv

seed: 2022
repeats: 50
methods: [cyclic]
stop: {tol: 5e-8, max_iter: 300*m}
experiments:
  amplitudes:
    problem: {name: phase_retrieval, m: [512, 566, 620, 728, 1051, 1536], n: 256, form: amplitudes}
  squares:
    problem: {name: phase_retrieval, m: [728, 1536], n: 256}
    repeats: 20
