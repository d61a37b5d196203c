# All the named rules, on the starts that the literature uses.
# results/tables/published.md puts our quality and its interval beside the published one.
seed: 1

sweeps:
  published:
    rule: [gkl, davis, das, abk, coevolution-1, coevolution-2, particle, expand, majority-3]
    initial: binomial
    n: [149, 599, 999]
    max_steps: {per_cell: 2}
    samples: 100000
  perfect:
    rule: [two-stage, capcarrere, sipper]
    initial: binomial
    n: [149, 599, 999]
    max_steps: {per_cell: 2}
    samples: 10000
  traffic_majority:
    eta: [0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45]
    initial: binomial
    n: [149, 599, 999]
    max_steps: {per_cell: 1000}
    samples: 10000
  fuks:  # diffusive, so it needs about n² steps
    rule: fuks
    p: 0.25
    initial: binomial
    n: [149, 599, 999]
    max_steps: {per_cell: 5000}
    samples: 500

figures:
  quality-against-time:
    kind: trade-off
    sweep: [traffic_majority, published, perfect, fuks]
