title: The paper's tables against a tuned PSGD
notes: >-
  Cells with k_c = 500 from each of the four tables of Zhang, Bao, Li and Wang, "On sampling
  Kaczmarz-Motzkin methods for solving large-scale nonlinear systems" (2022). PSGD's step is chosen for
  each cell, on pilot runs that the reported repeats never use. The candidates include the steps of the
  paper job. PSKM and APSKM keep the paper's settings.
reference: published.csv

seed: 2022
repeats: 10

experiments:
  table1:
    problem: {name: exponential, m: [3000, 5000]}
    constraints: {name: gaussian, kind: inequality, k_c: 500}
    methods:
      - {name: psgd, step: {best_of: [3, 5, 6, 7, 8, 10]}}
      - &pskm {name: pskm, beta: 50}
      - &apskm {name: apskm, beta: 50, delta: 1e-10}
    stop: {rse: 1e-3, max_iter: 500000}

  table2:
    problem: {name: powell, m: [3000, 5000]}
    constraints: {name: gaussian, kind: equality, k_c: 500}
    methods: [{name: psgd, step: {best_of: [0.01, 0.015, 0.02, 0.025, 0.03]}}, *pskm, *apskm]
    stop: {rse: 1e-3, max_iter: 500000}

  table3:
    problem: {name: exponential, m: 5000}
    constraints: {name: uniform, kind: equality, k_c: 500, xi: [0.1, 0.3, 0.5, 0.9]}
    methods: [{name: psgd, step: {best_of: [1e-4, 1e-3, 0.01, 0.1, 1, 3, 5, 10]}}, *pskm, *apskm]
    stop: {rse: 1e-4, max_iter: 500000}

  table4:
    problem: {name: powell, m: 10000}
    constraints: {name: uniform, kind: equality, k_c: 500, xi: [0.1, 0.3, 0.5, 0.9]}
    methods: [{name: psgd, step: {best_of: [1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.03]}}, *pskm, *apskm]
    stop: {rse: 1e-4, max_iter: 500000}
