title: X-ray tomography of a phantom, from 180 noisy views
notes: >-
  The image has 128 × 128 pixels and is kept at or above zero. The equations are divided by the norm of the
  data's error, so the stop is the discrepancy rule. Views come in the order of the scan, or spread out by
  golden sections. In the order of the scan, full steps never get there.

seed: 2022
repeats: 6
problem: {name: models/ct.py:build, beam: [parallel, fan], spread: [false, true]}
methods:
  - {name: cyclic, relaxation: 0.4, decay: 0.3, label: decaying}
  - {name: cyclic, relaxation: 0.4, decay: 0.3, shuffle: true, label: decaying and shuffled}
  - {name: cyclic, label: full steps}
stop: {residual_norm: 1.1, max_iter: 500_000}
