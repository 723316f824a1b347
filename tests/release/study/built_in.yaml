seed: 3
repeats: 2
problem: {name: linear, m: 12, n: m/3}
stop: {relative_residual: 1e-3}
experiments:
  formulas: {methods: [{name: nskm, beta: m/4, label: Quarter}, auto], instances: 1, start: {normal: 1}, keep: x}
  tuned: {methods: [{name: heavy_ball, omega: {best_of: [0.1, 0.3], pilots: 1}}], stop: {tol: 1e-3, seconds: 60}}
  file: {problem: {name: matrix, file: small.mtx, label: Small}, methods: [nurk], seed: 4}
