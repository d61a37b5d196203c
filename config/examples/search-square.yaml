# A rule for a square, in which a cell looks at itself and at the eight cells round it.
seed: 0

searches:
  square:
    neighbours: [[-1, -1], [0, -1], [1, -1], [-1, 0], [0, 0], [1, 0], [-1, 1], [0, 1], [1, 1]]
    side: 13
    initial: binomial
    max_steps: 100
    budget: 1e8
    keep: 3
    samples: 1e5
