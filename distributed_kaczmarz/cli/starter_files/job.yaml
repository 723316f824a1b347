# Every list is an axis: this job has 2 sizes x 5 methods x 6 repeats.
# `kaczmarz list` shows the built-in problems, constraints and methods.
title: My first study
seed: 2022
repeats: 6 # the fewest with which the report can declare a winner

problem: {name: "problem.py:build", n: [100, 400]}

methods:
  - auto # needs no tuning
  - {name: "method.py:build", window: [10, 50], label: mine}
  - {name: pskm, beta: 10}
  - {name: psgd, step: {best_of: [0.003, 0.01, 0.03, 0.1]}} # chosen on separate pilot runs

stop: {tol: 1e-8, max_iter: 500000}
