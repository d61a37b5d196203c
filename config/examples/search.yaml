# The classic task, knowing no rule. docs/search.md has the outcome.
seed: 0

searches:
  best:
    radius: 3
    n: 149
    initial: binomial
    max_steps: 320
    budget: 2e9
