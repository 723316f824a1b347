title: The chemical equilibrium of burnt hydrazine
notes: >-
  Ten gases at 3500 K, with the data of White, Johnson and Dantzig (1958), whose case is 51 atm. The
  reactions give the equations, the element balances give hyperplanes, and the moles are kept positive.
  PSKM converges only if the reactions are written in terms of plentiful gases, which are the atoms at
  0.01 atm and the molecules at 51 atm.

seed: 2022
repeats: 3
problem: {name: models/chemistry.py:build, pressure: [0.01, 1, 51, 1000], components: [H2O N2 H2, H N O]}
methods: [auto, {name: pskm, beta: 7}]
stop: {tol: 1e-8, max_iter: 10_000}
