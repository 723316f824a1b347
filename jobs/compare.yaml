title: The simple methods on four standard problems
notes: >-
  Without constraints PSKM and APSKM are NSKM, and PSGD is SGD, so these three run on the linear system
  with constraints added. Gradient steps are chosen for each cell on pilot runs. An iteration costs one
  residual in some methods and all m in others, so compare work or CPU time rather than iterations.

seed: 2022
repeats: 6
methods:
  - nurk
  - cyclic
  - nrk
  - {name: nskm, beta: [10, 50]}
  - {name: max_distance, beta: 10}
  - max_residual
  - greedy_random
  - averaged_block
  - {name: sgd, step: &steps {best_of: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3]}}
stop: {tol: 1e-6, max_iter: 200000}

experiments:
  chandrasekhar:
    problem: {name: chandrasekhar, m: [100, 200, 400], c: 0.9}
  broyden:
    problem: {name: broyden, m: [200, 400, 800]}
  brown:
    problem: {name: brown, m: [5, 10, 20]}
  linear:
    problem: {name: linear, m: [500, 1000, 2000], n: 100}
  constrained:
    problem: {name: linear, m: [500, 1000, 2000], n: 100}
    constraints: {name: gaussian, kind: equality, k_c: 50}
    methods: [pskm, apskm, {name: psgd, step: *steps}]
