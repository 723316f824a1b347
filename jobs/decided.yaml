title: PSKM against APSKM, repeated until decided
notes: >-
  The settings of tables 3 and 4 of Zhang, Bao, Li and Wang, "On sampling Kaczmarz-Motzkin methods for
  solving large-scale nonlinear systems" (2022). The paper takes ten runs of each. Here each setting gets
  repeats until one method needs fewer iterations, or the two tie within 5%.

seed: 2022
repeats: {until: decided, max: 400, by: iterations, against: apskm}
methods:
  - {name: pskm, beta: 50}
  - {name: apskm, beta: 50, delta: 1e-10}
constraints: {name: uniform, kind: equality, k_c: [300, 500, 1000], xi: [0.1, 0.3, 0.5, 0.7, 0.9]}
stop: {rse: 1e-4, max_iter: 500000}

experiments:
  table3:
    problem: {name: exponential, m: 5000}
  table4:
    problem: {name: powell, m: 10000}
