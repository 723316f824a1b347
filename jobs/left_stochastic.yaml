title: Left stochastic decomposition
notes: >-
  The experiment of Gower, Lorenz and Winkler (arXiv 2303.08549): find a 100 × 50 matrix X from XᵀX, where
  each column lies on the simplex. The published figures are medians over 50 instances, from the authors'
  result files (github.com/MaxiWk/Bregman-Kaczmarz, left_stochastic_decomposition/experiment_100x50/fig1.txt).
  Their rows are labelled 1, 10001, 40001 and 100001. That they mean 10,000 iterations later is our reading.
reference: left_stochastic.csv

seed: 2022
repeats: 50
problem: {name: left_stochastic, rows: 100, columns: 50}
methods: [{name: pskm, beta: 1}, rnbk, nbk]
stop: {tol: 0, max_iter: [10000, 20000, 50000, 110000]}
