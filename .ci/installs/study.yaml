# A little of everything: two kinds of kernel, exact values, figures and a Dask cluster.
sweeps:
  blocks: {eta: [0.1, 0.3], ell: [3, 10], n: 31, max_steps: 300, samples: 3000}
  # Some seconds of work. For less, tmr would start no cluster.
  many: {eta: [0.2, 0.3], ell: 10, n: 101, max_steps: 900, samples: 50000000}
  noisy:
    rule: toom
    side: [3, 6]
    noise: [0.05, 0.1, 0.2]
    ell: 0
    samples: 512
    observe: {at: [10, 100]}
