# Each released name, with its defaults, and each released key.
title: All
notes: Nothing here is run.
seed: 7
repeats: 2
memory: 1 MB
files: [study/ground.txt]
reference: study/published.csv
experiments:
  unconstrained:
    problem: [{name: [exponential, powell, chandrasekhar, broyden, brown], m: 8}, {name: linear, m: 8, n: 4}]
    methods: [nskm, nurk, nrk, cyclic, max_residual, max_distance, greedy_random, averaged_block, {name: sgd, step: 1}]
  constrained:
    problem: {name: powell, m: 8}
    constraints: [null, {name: gaussian, k_c: 2}, {name: uniform, k_c: 2, xi: 0, kind: inequality}]
    methods: [pskm, {name: apskm, label: Fast}, {name: psgd, step: {best_of: [1, 0.5], by: iterations, pilots: 2}}]
    stop: {rse: [1e-3, null], tol: 1e-4, max_iter: 100, seconds: 5}
  own:
    problem: {name: "study/model.py:build", loads: study/loads.csv, spread: [1, 2.5]}
    constraints: [null, "study/model.py:cap"]
    methods: ["study/model.py:cautious", pskm]
