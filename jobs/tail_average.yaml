title: Randomized Kaczmarz with tail averaging
notes: >-
  An experiment of Epperly, Goldshlager and Webber (arXiv 2411.19877): fitting 25 Chebyshev polynomials to a
  million noisy samples, from a million rows drawn. The error is the relative distance to the least-squares
  solution. The published figures are read off the plot of one run in the authors' notebook
  (github.com/eepperly/Randomized-Kaczmarz-with-Tail-Averaging), so they are rough.
reference: tail_average.csv

seed: 2022
repeats: 9
memory: 700 MB
problem: models/papers.py:polynomial_fit
methods:
  - {name: randomized, label: last iterate}
  - {name: models/papers.py:fading, label: fading steps}
  - {name: tail_average, base: randomized, burn_in: 1000, label: tail average}
stop: {tol: 0, max_iter: 1_000_000}
