# In this folder:  kaczmarz run paper.yaml && pdflatex paper && pdflatex paper
title: A greedy accelerated sampling Kaczmarz-Motzkin method
seed: 2022
repeats: {until: decided, max: 100, against: APSKM}
stop: {rse: 1e-4}
methods:
  - pskm
  - apskm
  - {name: method.py:greedy_apskm, label: GAPSKM, tries: {best_of: [2, 4, 8, 16, 32, 64, 128], scope: experiment}}

report:
  rows: [iterations, projections, cpu_seconds]
  against: [iterations, work]
  curves: mean
  colors: {GAPSKM: black}
  labels: {tries: $\tau$}
  only: [medians, verdicts, convergence, violation]
  style:  # or the name of a .mplstyle file
    font.family: [cmr10, DejaVu Serif]
    font.size: 9
    mathtext.fontset: cm
    axes.formatter.use_mathtext: true
    figure.figsize: [6, 2.4]

experiments:
  planes:  # table 3 of Zhang, Bao, Li and Wang
    problem: {name: exponential, m: 5000}
    constraints: {name: uniform, k_c: [300, 500, 1000], xi: [0.1, 0.3, 0.5, 0.7, 0.9]}
    report:
      show: {k_c: 500, xi: [0.1, 0.5]}
      caption: Hyperplanes with entries uniform on $[\xi, 1]$, for the exponential problem with $m = 5000$.

  levels:
    problem: {name: exponential, m: 200}
    constraints: {name: method.py:quartic_balls, label: Quartic balls, k_c: [20, 100, 400]}
    report:
      show: {k_c: [20, 400]}
      caption: Balls of the 4-norm, as level sets, for the exponential problem with $m = 200$.
