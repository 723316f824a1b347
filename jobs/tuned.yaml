title: The paper's tables against a tuned PSGD
notes: >-
  The corners of the four tables of Zhang, Bao, Li and Wang, "On sampling Kaczmarz-Motzkin methods
  for solving large-scale nonlinear systems" (2022). PSGD's step is chosen for each cell, on pilot
  runs that the reported repeats never use. PSKM and APSKM keep the paper's settings.
reference: published.csv

seed: 2022
repeats: 10
methods:
  - {name: psgd, step: {best_of: [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10]}}
  - {name: pskm, beta: 50}
  - {name: apskm, beta: 50, delta: 1e-10}

experiments:
  table1:
    problem: {name: exponential, m: [3000, 9000]}
    constraints: {name: gaussian, kind: inequality, k_c: [300, 1000]}
    stop: {rse: 1e-3, max_iter: 500000}

  table2:
    problem: {name: powell, m: [3000, 9000]}
    constraints: {name: gaussian, kind: equality, k_c: [300, 1000]}
    stop: {rse: 1e-3, max_iter: 500000}

  table3:
    problem: {name: exponential, m: 5000}
    constraints: {name: uniform, kind: equality, k_c: [300, 1000], xi: [0.1, 0.9]}
    stop: {rse: 1e-4, max_iter: 500000}

  table4:
    problem: {name: powell, m: 10000}
    constraints: {name: uniform, kind: equality, k_c: [300, 1000], xi: [0.1, 0.9]}
    stop: {rse: 1e-4, max_iter: 500000}
