title: A study that the release ran
seed: 1
repeats: 2
reference: published.csv
problem: {name: exponential, m: 20}
stop: {rse: 1e-3}
experiments:
  plain: {constraints: {name: uniform, k_c: 3, xi: 0.5}, methods: [pskm]}
  cut: {methods: [nurk], stop: {rse: 1e-3, max_iter: 2}}
  own:
    problem: {name: "model.py:build", loads: loads.csv}
    constraints: "model.py:cap"
    methods:
      - {name: pskm, beta: {best_of: [1, 3]}}
      - {name: "model.py:cautious", label: Ours}
