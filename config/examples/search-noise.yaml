# A rule for cells that err once in a hundred steps. The named rules were all made for none.
seed: 0

searches:
  noisy:
    radius: 3
    n: 149
    initial: binomial
    max_steps: 320
    noise: 0.01
    budget: 2e8
    keep: 3
    samples: 1e5
