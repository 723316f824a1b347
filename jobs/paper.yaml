title: Sampling Kaczmarz-Motzkin methods, the paper's study
notes: >-
  The experiments and the published figures are those of Zhang, Bao, Li and Wang, "On sampling
  Kaczmarz-Motzkin methods for solving large-scale nonlinear systems" (2022). The paper does not
  give its PSGD steps. Those used here were fitted to its iteration counts, one for each table, so
  PSGD's agreement is a calibration and not an independent check. The paper gives no tolerance for
  Figure 1; here it is 1e-6.
reference: published.csv

seed: 2022
repeats: 10

experiments:
  figure1:
    problem:
      - {name: exponential, m: 5000}
      - {name: powell, m: 9996}
    methods:
      - {name: nrk}
      - {name: nskm, beta: [1, 10, 50, 100]}
    stop: {rse: 1e-6, max_iter: 500000}

  table1:
    problem: {name: exponential, m: [3000, 5000, 7000, 9000]}
    constraints: {name: gaussian, kind: inequality, k_c: [300, 500, 1000]}
    methods:
      - {name: psgd, step: 6}
      - &pskm {name: pskm, beta: 50}
      - &apskm {name: apskm, beta: 50, delta: 1e-10}
    stop: {rse: 1e-3, max_iter: 500000}

  table2:
    problem: {name: powell, m: [3000, 5000, 7000, 9000]}
    constraints: {name: gaussian, kind: equality, k_c: [300, 500, 1000]}
    methods: [{name: psgd, step: 0.02}, *pskm, *apskm]
    stop: {rse: 1e-3, max_iter: 500000}

  table3:
    problem: {name: exponential, m: 5000}
    constraints: {name: uniform, kind: equality, k_c: [300, 500, 1000], xi: [0.1, 0.3, 0.5, 0.7, 0.9]}
    methods: [{name: psgd, step: 5}, *pskm, *apskm]
    stop: {rse: 1e-4, max_iter: 500000}

  table4:
    problem: {name: powell, m: 10000}
    constraints: {name: uniform, kind: equality, k_c: [300, 500, 1000], xi: [0.1, 0.3, 0.5, 0.7, 0.9]}
    methods: [{name: psgd, step: 0.01}, *pskm, *apskm]
    stop: {rse: 1e-4, max_iter: 500000}
