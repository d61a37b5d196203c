# What is left of three classifiers as noise grows. A noisy ring is never uniform for long, so the
# majority of its cells after 1,000 steps is taken as its answer.
seed: 1

sweeps:
  noisy:
    rule: [traffic-majority, gkl, wo-1]
    eta: 0.1
    noise: {start: 0.0001, stop: 0.1, count: 13, spacing: log}
    initial: binomial
    n: 149
    readout: majority
    max_steps: 1000
    samples: 20000

figures:
  quality-under-noise: {kind: quality, sweep: noisy, x: noise, width: 120}
