title: Bregman-Kaczmarz methods on the simplex
notes: >-
  The experiment of Gower, Lorenz and Winkler (arXiv 2303.08549): 200 equations with entries uniform on
  [0, 1], for 500 unknowns on the simplex. The system is scaled so that the residual norm is ‖Ax − b‖ / ‖b‖.
  The published figures are medians over 50 instances, from the authors' result files
  (github.com/MaxiWk/Bregman-Kaczmarz, linear_equations_on_simplex/uniform/fig11.txt).
reference: bregman.csv

seed: 2022
repeats: 50
problem: {name: linear_on_simplex, m: 200, n: 500}
methods: [{name: pskm, beta: 1}, rnbk, nbk]
stop: {tol: 0, max_iter: [1100, 10100, 20000]}
