# Majority voting freezes on a ring lattice, and finds the majority once enough edges have moved.
seed: 1

sweeps:
  small-world:
    rule: local-majority
    graph: watts-strogatz
    n: 149
    degree: [6, 12, 24]
    rewire: {start: 0, stop: 1, step: 0.05}
    initial: binomial
    max_steps: 2*n
    samples: 512
    realizations: 100

figures:
  small-world: {kind: quality, sweep: small-world, x: rewire, width: 120}
