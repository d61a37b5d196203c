# At a fixed η, does the quality on binomial starts fall to ½ as the ring grows, or level off?
# This takes about 7 minutes on two cores.
seed: 1

sweeps:
  binomial:
    initial: binomial
    eta: &eta [0.02, 0.1, 0.3]
    n: [11, 31, 101, 301, 1001, 3001, 10001, 100001, 1000001]
    max_steps: &steps 1e11  # far past the longest runs, which take about n / 2η
    samples: 40000
    precision: {quality: 0.005}
  ten_million:
    initial: binomial
    eta: *eta
    n: 10000001
    max_steps: *steps
    samples: 500

figures:
  quality: {kind: quality, sweep: [binomial, ten_million], x: n}
  time: {kind: mean-time, sweep: [binomial, ten_million], x: n}
