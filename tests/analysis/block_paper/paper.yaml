# In this folder:  kaczmarz run paper.yaml && pdflatex paper && pdflatex paper
title: A relaxed greedy block Kaczmarz method
repeats: 6
stop: {rse: 1e-6}
methods:
  - {name: nskm, beta: m/10, label: SKM}
  - {name: max_residual, label: MRK}
  - {name: ngabk, label: GABK}
  - &ours {name: method.py:relaxed_block, label: 'RGB$_\theta$'}

report:
  statistic: mean
  against: iterations
  labels: {omega: $\omega$, theta: $\theta$, block_size: block size, m: $m$, n: $n$}
  style:  # or the name of a .mplstyle file
    font.family: [cmr10, DejaVu Serif]
    font.size: 9
    mathtext.fontset: cm
    axes.formatter.use_mathtext: true
    figure.figsize: [3.3, 2.4]

experiments:
  sizes:
    problem: {name: linear, m: [100, 200, 400, 800], n: m/4}
    report:
      speedup: GABK
      across: method
      caption: Gaussian systems with $n = m/4$, solved to a relative squared error of $10^{-6}$.

  sweep:
    repeats: 3
    problem: {name: linear, m: 200, n: 50}
    methods:
      - name: method.py:relaxed_block
        label: 'RGB$_\theta$'
        omega: [0.4, 0.6, 0.8, 1, 1.2, 1.4, 1.6, 1.8, 2]
        theta: [0, 0.05, 0.1, 0.2, 0.4, 0.7, 1]
    stop: {rse: 1e-6, max_iter: 2000}

  theory:
    problem: {name: method.py:with_rate, label: Unit rows}
    instances: 1
    methods: [{name: nurk, label: RK}, {name: max_residual, label: MRK}, *ours]
    report: {bound: rate, xscale: linear}

  picture:
    repeats: 1
    problem: {name: method.py:picture, label: Ring}
    methods: [{name: max_residual, label: MRK}, {name: ngabk, label: GABK}, *ours]
    stop: {rse: 0, max_iter: 30}
    keep: x
    report: {image: [24, 24], style: {figure.figsize: [3.3, 1.3]}}
