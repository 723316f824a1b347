title: Impedance tomography on a small grid of resistors
notes: >-
  Conductances are recovered from currents at the edge, and kept between 0.1 and 10. The currents are
  free of noise and come from the same model that is fitted, which favours any method. Each ring of
  nodes that is added costs single steps many times the iterations.

seed: 2022
repeats: 3
problem: {name: models/tomography.py:build, side: [2, 3, 4]}
methods:
  - auto
  - {name: nskm, beta: 10}
  - averaged_block
stop: {rse: 1e-8, max_iter: 50_000}
