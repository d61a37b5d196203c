# The classic task for an hour on two cores, from the best public tables. docs/search.md has the outcome.
seed: 0

searches:
  long:
    radius: 3
    n: 149
    initial: binomial
    max_steps: 320
    budget: 3e10
    start_from: [wo-1, wo-2, wo-3]
