title: A network of resistors and diodes, with 10,000 nodes
notes: >-
  Nodes with a diode give the equations, the others give hyperplanes, and the supply rails are kept at
  every step. Strong coupling between neighbours makes the system ill-conditioned. APSKM needs its steps
  halved to settle on the diodes' exponentials at all, and then crawls as the coupling grows.

seed: 2022
repeats: 3
problem: {name: models/circuit.py:build, side: 100, coupling: [0.1, 1, 10, 100]}
methods:
  - auto
  - {name: apskm, beta: 1, relaxation: 0.5}
stop: {tol: 1e-6, max_iter: 2_000_000}
