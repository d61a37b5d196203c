# Find a rule under which all cells come to blink together. docs/search.md has the outcome.
seed: 0

searches:
  blinking:
    task: synchronization
    radius: 3
    n: 149
    initial: binomial
    max_steps: 2*n
    budget: 1e8
    keep: 3
    samples: 1e5
