title: The Kaczmarz families, Auto and SciPy on the standard problems
notes: >-
  Every method has its default parameters, and its experiment's time limit. An iteration costs one residual in some
  methods and a factorisation in others, so compare CPU time or evaluations. SciPy's solvers call the same
  compiled rows as the others, on one thread. The limits are in seconds of wall time, so run this on an idle machine.

seed: 2022
repeats: 6
methods:
  - auto
  - nurk
  - nskm
  - mrnk
  - rd_cnk
  - dr_cnk
  - mrnabk
  - ngabk
  - rb_cnk
  - db_cnk
  - sketched_newton
  - adaptive_momentum
  - {name: heavy_ball, base: nskm, label: heavy_ball}
  - {name: scipy_root, solver: hybr, label: scipy hybr}
  - {name: scipy_root, solver: krylov, label: scipy krylov}
  - {name: scipy_least_squares, label: scipy trf}
  - {name: scipy_lsqr, label: scipy lsqr}
stop: {residual_norm: 1e-6, seconds: 0.75, max_iter: &endless 1000000000}

experiments:
  sparse:
    problem:
      - {name: [broyden, singular_broyden, broyden_banded, li_tridiagonal, rosenbrock, powell], m: [100, 1000]}
      - {name: serpentine, n: [100, 1000]}
  dense:
    problem:
      - {name: chandrasekhar, m: [100, 500], start: 0}
      - {name: [brown, integral_equation], m: [100, 500]}
      - {name: [phase_retrieval, linear], m: [1000, 10000], n: 100}
  minpack:
    problem:
      - {name: [rosenbrock, powell_singular, wood, helical_valley], factor: &all [1, 10, 100]}
      - {name: powell_badly_scaled, factor: [1, 10]}
      - {name: watson, m: [6, 9], factor: [1, 10]}
      - {name: chebyquad, m: [5, 6, 7], factor: *all}
      - {name: chebyquad, m: [8, 9]}
      - {name: brown, m: [30, 40]}
      - {name: integral_equation, m: 1, factor: *all}
      - name: [brown, boundary_value, integral_equation, trigonometric, variably_dimensioned, broyden, broyden_banded]
        m: 10
        factor: *all
    stop: {residual_norm: 1e-6, seconds: 0.25, max_iter: *endless}

  constrained:
    problem: {name: [exponential, powell], m: 3000}
    constraints: {name: gaussian, k_c: 300}
    methods: [auto, pskm, apskm, {name: scipy_least_squares, label: scipy trf}]
  simplex:
    problem: {name: linear_on_simplex, m: 200, n: 500}
    methods: [auto, pskm, rnbk, nbk]
  corrupt:
    problem: {name: linear, m: 2000, n: 100, corrupt: 0.1}
    methods: [auto, nurk, quantile, {name: scipy_lsqr, label: scipy lsqr}]
    stop: {rse: 1e-10, seconds: 0.75, max_iter: *endless}
  sparse_root:
    problem: {name: linear, m: 200, n: 500, nonzeros: 20}
    methods: [auto, nurk, sparse_bregman, {name: scipy_lsqr, label: scipy lsqr}]
    stop: {rse: 1e-10, seconds: 5, max_iter: *endless}
