title: Graph layout by annealed Kaczmarz sweeps
notes: >-
  The method of Zheng, Pawar and Goodman (arXiv 1710.04626) places a graph's nodes in the plane, so that their
  distances match those along its edges. Each pair of nodes is an equation, and an iteration is a whole sweep. To
  lay out the graph of your own matrix, give the problem a file in place of side.

seed: 2022
repeats: 6
problem: {name: models/layout.py:build, side: 24}
methods: [{name: models/layout.py:annealed, sweeps: 15, label: annealed}]
stop: {tol: 0, max_iter: 15}
