title: Auto beside the paper's methods
notes: >-
  A cell of each of the paper's tables, at its own tolerance on the error, and then at 1e-6 on every
  equation and set. An iteration of Auto is a whole round of steps, so compare CPU time.

seed: 2022
repeats: 6
methods: [auto, pskm, apskm]

experiments:
  table1: &table1
    problem: {name: exponential, m: 5000}
    constraints: {name: gaussian, kind: inequality, k_c: 500}
    stop: {rse: 1e-3}
  table2: &table2
    problem: {name: powell, m: 5000}
    constraints: {name: gaussian, kind: equality, k_c: 500}
    stop: {rse: 1e-3}
  table3: &table3
    problem: {name: exponential, m: 5000}
    constraints: {name: uniform, k_c: 500, xi: 0.5}
    stop: {rse: 1e-4}
  table4: &table4
    problem: {name: powell, m: 10000}
    constraints: {name: uniform, k_c: 500, xi: 0.5}
    stop: {rse: 1e-4}
  table1_tight: {<<: *table1, stop: &tight {tol: 1e-6, max_iter: 2_000_000}}
  table2_tight: {<<: *table2, stop: *tight}
  table3_tight: {<<: *table3, stop: *tight}
  table4_tight: {<<: *table4, stop: *tight}
