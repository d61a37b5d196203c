# Does a fixed η stay good as the ring grows?
seed: 1

sweeps:
  binomial:
    initial: binomial
    eta: &eta [0.02, 0.1, 0.3, 0.45]
    n: &n [11, 31, 101, 301, 1001, 3001, 10001]
    max_steps: &steps {per_cell: 10000}
    samples: 10000
  uniform_density:
    initial: uniform-density
    eta: *eta
    n: *n
    max_steps: *steps
    samples: 10000

figures:
  quality-binomial: {kind: quality, sweep: binomial, x: n}
  quality-uniform-density: {kind: quality, sweep: uniform_density, x: n}
  time-binomial: {kind: mean-time, sweep: binomial, x: n}
  time-uniform-density: {kind: mean-time, sweep: uniform_density, x: n}
