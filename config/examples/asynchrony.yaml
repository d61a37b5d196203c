# What is left of three classifiers as each cell skips more of its turns. The majority of the
# cells is taken as the answer once each has had about 1,000 updates.
seed: 1

sweeps:
  asynchronous:
    rule: [traffic-majority, gkl, wo-1]
    eta: 0.1
    alpha: [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 1]
    initial: binomial
    n: 149
    readout: majority
    max_steps: 1000/alpha
    samples: 10000

figures:
  quality-under-asynchrony: {kind: quality, sweep: asynchronous, x: alpha, width: 120}
