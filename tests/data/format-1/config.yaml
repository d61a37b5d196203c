# The study in this folder, as format 1 stores it. It uses every kernel and every kind of row.
seed: 7
sweeps:
  blocks: {eta: [0.3, 1], ell: [4, 20], n: [15, 21], max_steps: 80, samples: 2500, histogram: 4}
  rings: {eta: 0.1, initial: density, density: 0.4, n: [9, 131], max_steps: 500, samples: 21000}
  costly: {eta: 0.4, initial: uniform-density, n: 5001, max_steps: 1000000, samples: 250}
  rules:
    rule: [gkl, fuks, sipper]
    p: 0.2
    initial: binomial
    n: 9
    max_steps: {per_cell: 10}
    samples: 100000
    precision: {quality: 0.015}
