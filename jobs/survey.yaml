title: The Kaczmarz families, Auto and SciPy on the standard problems
notes: >-
  A method has its default parameters unless its label says otherwise, and its experiment's time limit. An
  iteration costs one residual in some methods and a factorisation in others, so compare CPU time or evaluations.
  SciPy's solvers call the same compiled rows as the others, on one thread. The limits are in seconds of wall
  time, so run this on an idle machine.

seed: 2022
repeats: 3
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
  - &trf {name: scipy_least_squares, label: scipy trf}
stop: {residual_norm: 1e-6, seconds: 0.4}

experiments:
  # Nonlinear systems, with every method that takes them.
  sparse:
    problem: [banded, {name: serpentine, n: [100, 1000]}]
  dense:
    problem:
      - {name: chandrasekhar, m: [100, 500], start: 0}
      - {name: [brown, integral_equation], m: [100, 500]}
      - {name: phase_retrieval, m: [1000, 10000], n: 100}
  minpack:
    problem: minpack
    stop: {residual_norm: 1e-6, seconds: 0.08}

  # Special kinds, with the methods that are made for each.
  constrained:
    problem: {name: [exponential, powell], m: 3000}
    constraints: {name: gaussian, k_c: 300}
    methods: [auto, pskm, apskm, *trf]
  simplex:
    problem: {name: linear_on_simplex, m: 200, n: 500}
    methods: [auto, pskm, rnbk, nbk]
  few_phases:
    problem: {name: phase_retrieval, m: 768, n: 256, form: [squares, amplitudes]}
    methods: [auto, cyclic, nurk, adaptive_momentum, *trf]
  linear:
    problem: {name: linear, m: [600, 20000], n: 300}
    methods:
      - auto
      - cyclic
      - randomized
      - extended
      - kaczmarz_pp
      - sirt
      - cimmino
      - adaptive_momentum
      - &lsqr {name: scipy_lsqr, label: scipy lsqr}
  low_rank:
    problem: {name: models/papers.py:low_rank, rank: 50}
    methods: [auto, randomized, kaczmarz_pp, *lsqr]
    stop: {residual_norm: 1e-8, seconds: 4}
  least_squares:
    problem: {name: models/papers.py:polynomial_fit, m: 200_000}
    methods: [auto, randomized, extended, tail_average, *lsqr]
    stop: {rse: [1e-4, 1e-12], seconds: 1}
  corrupt:
    problem: {name: linear, m: 2000, n: 100, corrupt: 0.1}
    methods:
      - auto
      - quantile
      - {name: quantile, window: true, label: windowed quantile}
      - {name: extended, robust: true, label: robust extended}
      - *lsqr
    stop: {rse: [1e-4, 1e-10], seconds: 0.4}
  sparse_root:
    problem: {name: linear, m: 200, n: 500, nonzeros: 20}
    methods:
      - auto
      - {name: sparse_bregman, weight: 5, label: plain step with weight 5}
      - {name: sparse_bregman, weight: 5, exact: true, label: exact step with weight 5}
      - *lsqr
    stop: {rse: 1e-10, seconds: 2}
  x_rays:
    problem: models/ct.py:build
    methods:
      - auto
      - {name: cyclic, relaxation: 0.4, decay: 0.3, label: cyclic with a decaying relaxation}
      - {name: sirt, relaxation: 1.9, label: sirt with relaxation 1.9}
    stop: {residual_norm: 1.1, seconds: 2}
