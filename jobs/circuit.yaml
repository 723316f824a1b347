title: A network of resistors and diodes, with 10,000 nodes
notes: >-
  Nodes with a diode give the equations, the others give hyperplanes, and the supply rails are kept at
  every step. Every node has its own resistor to the supply, which keeps the system well conditioned
  and so favours these methods. Even then, a sparse Newton method is faster.

seed: 2022
repeats: 3
problem: {name: models/circuit.py:build, side: 100, coupling: [0.1, 1]}
methods:
  - {name: pskm, beta: [1, 5]}
  - {name: apskm, beta: 1}
stop: {tol: 1e-6, max_iter: 10_000_000}
