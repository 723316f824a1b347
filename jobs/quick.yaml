title: A quick taste of the paper's study
notes: >-
  A small version of Figure 1, and a few cells of Table 1, from Zhang, Bao, Li and Wang, "On
  sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear systems" (2022), with 3 repeats
  in place of 10. PSGD's steps were fitted to the published counts, so its agreement with them is a
  calibration and not an independent check.
reference: published.csv

seed: 2022
repeats: 3

experiments:
  figure1:
    problem: {name: exponential, m: 1000}
    methods:
      - {name: nrk}
      - {name: nskm, beta: [1, 10, 50]}
    stop: {rse: 1e-6, max_iter: 500000}

  table1:
    problem: {name: exponential, m: [3000, 5000]}
    constraints: {name: gaussian, kind: inequality, k_c: 300}
    methods: [{name: psgd, step: 6}, pskm, apskm]
    stop: {rse: 1e-3, max_iter: 500000}
