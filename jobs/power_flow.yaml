title: The AC power flow of synthetic grids
notes: >-
  The voltages at which the power balances at every bus, from a flat start. Each repeat draws a new grid.
  For a grid of your own, put `file: case.m`, a MATPOWER case, in the place of `buses`.

seed: 2022
repeats: 3
problem: {name: models/power_flow.py:build, buses: [100, 1000, 10_000]}
methods:
  - auto
stop: {tol: 1e-8, max_iter: 100}
